"""List the policies: the ways of choosing emails that --algo can name.

`policy.py` defines what a policy must do. Besides those in `POLICIES`, each schedule in cfo.toml is
a policy under its own name.
"""

from cfo.base.errors import quoted, require, suggest
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.policies.fixed import Audit, Playbook, Scheduled
from cfo.campaign.deciding.policies.personal import Personal
from cfo.campaign.deciding.policies.policy import Policy
from cfo.campaign.deciding.policies.tabular import Calibrated, Learning
from cfo.mdp.states import can_be_listed

POLICIES: dict[str, type[Policy]] = {
    "personal": Personal,
    "playbook": Playbook,
    "audit": Audit,
    **dict.fromkeys(("pooled", "pmfabl", "mfabl", "ts"), Learning),
    "optimal": Calibrated,
}


def policy_named(algo: str, campaign: Campaign) -> type[Policy]:
    classes = POLICIES | dict.fromkeys(campaign.config.schedules, Scheduled)
    require(algo in classes, f"--algo {quoted(algo)} cannot decide. {suggest(algo, classes)}")
    return classes[algo]


def default_algo(campaign: Campaign) -> str:
    """Return `personal` if the settings or the funnel's size call for it, and otherwise `pooled`."""
    config = campaign.config
    describes_people = config.has_reward or config.attributes or config.signals
    return "personal" if describes_people or not can_be_listed(campaign.logs.funnel) else "pooled"
