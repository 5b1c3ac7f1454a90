"""The ways of choosing emails that `decide --algo` names."""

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
    kinds = POLICIES | dict.fromkeys(campaign.config.schedules, Scheduled)
    require(algo in kinds, f"--algo {quoted(algo)} cannot decide. {suggest(algo, kinds)}")
    return kinds[algo]


def default_algo(campaign: Campaign) -> str:
    config = campaign.config
    knows_people = config.has_reward or config.attributes or config.signals
    return "personal" if knows_people or not can_be_listed(campaign.logs.funnel) else "pooled"
