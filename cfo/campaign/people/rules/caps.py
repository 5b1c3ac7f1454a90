"""The caps of [live], in arithmetic that serves both arrays and the planner's compiled loop."""

from typing import Any

NO_CAP, WEEK = 10**9, 7


def caps_reached(caps: Any, action: Any, since: Any, this_week: Any, of_type: Any) -> Any:
    """Whether `gap`, `per_week` and `per_type` of the `caps` each forbid one more email.

    `since` is the days since the last one. `this_week` counts today and the six days before.
    """
    return since < caps.gap, this_week >= caps.per_week, of_type >= caps.per_type[action]
