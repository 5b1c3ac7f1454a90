"""These dataclasses are what `cfo holdouts` returns. Their fields are also the keys of its JSON.

A run with nothing to do needs them too, and must start quickly, so this file imports no library.
"""

import datetime
from dataclasses import dataclass, field

NOT_BEGUN, RUNNING, RELEASED = "not begun", "running", "released"


@dataclass(frozen=True)
class HoldoutState:
    """This says how one stream's holdout stands."""

    stream: str
    name: str  # of the list or attribute that marks the held people in the mailer
    state: str  # "not begun", "running" or "released"
    consumers: int  # the people who have been drawn, into either arm
    held: int  # those of them who were drawn to be spared the stream
    filter: str  # the instructions for the filter that the user must add in the mailer
    is_new: bool = False  # This run has begun the holdout.


@dataclass(frozen=True)
class HoldoutsResult:
    """This says what one run did or, in a dry run, what it would do.

    A change is one person who is held or released in one holdout.
    """

    now: datetime.datetime  # in UTC
    drawn: int = 0  # the people who got a new draw
    synced: int = 0  # the changes that the mailer took
    waiting: int = 0  # the changes that are left for a later run
    not_found: int = 0  # the changes for people whom the mailer does not know
    holdouts: list[HoldoutState] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    dry_run: bool = False
    # A dry run shows here the first call of each kind that it would make, cut down to two people.
    calls: list[str] = field(default_factory=list)
    mailer: str | None = None  # It is None if the user exports the table of holdouts instead.

    @property
    def has_failures(self) -> bool:
        """Return whether the mailer is behind, or does not know over half of the held people.

        If so many are unknown, the logs must be naming them wrongly.
        """
        held = sum(holdout.held for holdout in self.holdouts if holdout.state == RUNNING)
        return bool(self.waiting) or 2 * self.not_found > held
