"""The ways of choosing emails that `decide --algo` names."""

from cfo.base.errors import quoted, require, suggest
from cfo.live.policies.policy import Policy
from cfo.live.policies.tabular import Calibrated, Learning

POLICIES: dict[str, type[Policy]] = {
    **dict.fromkeys(("pooled", "pmfabl", "mfabl", "ts"), Learning),
    "optimal": Calibrated,
}


def policy_named(algo: str) -> type[Policy]:
    require(algo in POLICIES, f"--algo {quoted(algo)} cannot decide. {suggest(algo, POLICIES)}")
    return POLICIES[algo]
