"""Check the caps of [live] on how often a person is mailed.

The check is plain arithmetic, so it serves both NumPy arrays and the planner's compiled loop.
"""

from typing import Any

NO_CAP = 10**9  # a count or a number of days that is never reached
WEEK = 7  # the days over which the weekly cap counts


def caps_reached(caps: Any, action: Any, since: Any, this_week: Any, of_type: Any) -> Any:
    """Return whether the gap, the weekly cap and the cap by type each forbid one more email.

    `caps` has the fields `gap`, `per_week` and `per_type`. `since` is the days since the last
    email, `this_week` counts the emails of today and the six days before, and `of_type` counts the
    earlier emails of this action's type.
    """
    return since < caps.gap, this_week >= caps.per_week, of_type >= caps.per_type[action]
