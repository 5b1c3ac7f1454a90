"""The fixed words of results. JSON and the workspace hold them, so none may change."""

# A playbook is a clear gain, the firm's own drip, or empty for want of evidence.
NEW, DRIP, NO_ADVICE = "new", "drip", "unknown"

# What a test can be judged by, beside each signal.
REWARD, CONVERTED, ORDERS, UNSUBSCRIBED = "reward", "converted", "orders", "unsubscribed"
OPENED, CLICKED = "opened", "clicked"
METRICS = (REWARD, CONVERTED, ORDERS, UNSUBSCRIBED, OPENED, CLICKED)

# The verdicts on a lift.
BETTER, WORSE, TOO_EARLY = "better", "worse", "too early to tell"
NO_SUCH_GROUP = "no such group"
NOT_COMPARABLE = "not comparable"  # The arms entered the test in different ways.

# The verdicts on an email. By any metric but the reward, a clear one is "better" or "worse".
PAYS, COSTS = "pays", "costs more than it brings"
NO_CLEAR_EFFECT, TOO_FEW = "no clear effect", "too few to say"

# The segments of a stream's holdout.
ENGAGED, DORMANT = "engaged", "dormant"

# What becomes of a gain after the horizon. Only a loss recovers.
LASTS, FADES, IS_GONE, UNCLEAR, RECOVERS = "lasts", "fades", "is gone", "unclear", "recovers"

# The groups of a live test, each with what people read for it.
GROUP_NAMES = {
    "learner": "cfo's choice",
    "current": "your drip",
    "holdout": "no email",
    "random": "random emails",
}


def group_name(group: str, algo: str | None = None) -> str:
    """Return what people read for a group. In an audit cfo chooses nothing, but withholds at random."""
    return "half of your drip" if (group, algo) == ("learner", "audit") else GROUP_NAMES[group]
