"""This module names the fixed words that appear in results, such as metrics and verdicts.

JSON output and the workspace hold them, so none may change.
"""

# A playbook is the schedule of emails that `cfo plan` recommends. It is a new one that is clearly
# better, or the firm's own drip (its present schedule), or empty for want of evidence.
NEW, DRIP, NO_ADVICE = "new", "drip", "unknown"

# A test can be judged by one of these metrics, or by any of the signals that cfo.toml defines.
REWARD, CONVERTED, ORDERS, UNSUBSCRIBED = "reward", "converted", "orders", "unsubscribed"
OPENED, CLICKED = "opened", "clicked"
METRICS = (REWARD, CONVERTED, ORDERS, UNSUBSCRIBED, OPENED, CLICKED)

# These are the verdicts on a lift: the difference between two groups of a test.
BETTER, WORSE, TOO_EARLY = "better", "worse", "too early to tell"
NO_SUCH_GROUP = "no such group"
NOT_COMPARABLE = "not comparable"  # The arms entered the test in different ways.

# These are the verdicts on an email. By a metric other than the reward, a clear verdict is "better"
# or "worse" instead.
PAYS, COSTS = "pays", "costs more than it brings"
NO_CLEAR_EFFECT, TOO_FEW = "no clear effect", "too few to say"

# The holdout of a stream (some of the firm's own campaigns or flows) is split into these segments.
ENGAGED, DORMANT = "engaged", "dormant"

# These say what becomes of a gain after the horizon. "recovers" is said only of a loss.
LASTS, FADES, IS_GONE, UNCLEAR, RECOVERS = "lasts", "fades", "is gone", "unclear", "recovers"

# These are the groups of a live test, each with the name that reports show for it.
GROUP_NAMES = {
    "learner": "cfo's choice",
    "current": "your drip",
    "holdout": "no email",
    "random": "random emails",
}


def group_name(group: str, algo: str | None = None) -> str:
    """Return the name that reports show for a group.

    In an audit, cfo chooses nothing: the "learner" group gets a random half of the drip's emails.
    """
    return "half of your drip" if (group, algo) == ("learner", "audit") else GROUP_NAMES[group]
