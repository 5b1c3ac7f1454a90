"""Measure how much of a world's best policy the log has evidence for.

The support of a state and action is the number of logged days on which the action was taken in that
state. Where it is small, the world's probabilities are the model's extrapolation.
"""

from cfo.mdp.policy import best_policy, logged_chances
from cfo.mdp.solve import as_chances, visits
from cfo.mdp.world import World
from cfo.store.results import Support

SELDOM = 30  # A state and action with less support than this is seldom logged.
# If a larger share of its decisions is seldom logged, the best policy is an extrapolation.
LARGE_SHARE = 0.25
AVOIDED_BELOW = 0.01  # The log avoids an action that it takes on a smaller share of a state's days.


def policy_support(world: World, min_support: int = 0) -> Support:
    """Return the shares of the best policy's decisions that are seldom logged, never, or avoided."""
    assert world.support is not None
    policy = best_policy(world, min_support).policy
    decisions = visits(world, as_chances(policy, world.layout.shape[1]))
    is_seldom = world.support < SELDOM
    is_avoided = is_seldom & (logged_chances(world, least_days=SELDOM) < AVOIDED_BELOW)
    return Support(
        never_logged=float(decisions[world.support < 1].sum() / decisions.sum()),
        seldom_logged=float(decisions[is_seldom].sum() / decisions.sum()),
        seldom_below=SELDOM,
        min_support=min_support,
        avoided=float(decisions[is_avoided].sum() / decisions.sum()),
        best_well_logged=best_policy(world, max(min_support, SELDOM)).conversion,
    )


def thin_support_warning(world: World) -> str | None:
    """Return a warning if the optimum of a world that was fitted to logs is an extrapolation."""
    if world.support is None or world.layout.space is None:
        return None
    support = policy_support(world)
    if support.seldom_logged <= LARGE_SHARE:
        return None
    return (
        f"This world's optimum rests on thin support: {support.seldom_logged:.0%} of the best "
        f"policy's decisions are in states and actions logged on fewer than {SELDOM} days. The "
        "ratios compare the learners fairly, but the conversion rates are no forecast."
    )
