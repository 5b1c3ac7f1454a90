"""What `cfo holdouts` answers. It loads no library, since an idle run needs it too."""

import datetime
from dataclasses import dataclass, field

NOT_BEGUN, RUNNING, RELEASED = "not begun", "running", "released"


@dataclass(frozen=True)
class HoldoutState:
    stream: str
    name: str  # of the list or attribute in the mailer
    state: str  # "not begun", "running" or "released"
    consumers: int  # who have been drawn
    held: int  # of those, who were drawn to be spared
    filter: str  # what the user must add in the mailer
    is_new: bool = False  # This run has begun it.


@dataclass(frozen=True)
class HoldoutsResult:
    """The counts are of this run alone, or of what it would do."""

    now: datetime.datetime  # in UTC
    drawn: int = 0  # people
    synced: int = (
        0  # changes that the mailer took: one for each person held or released, in each holdout
    )
    waiting: int = 0  # changes that are left for a later run
    not_found: int = 0  # changes for people whom the mailer does not know
    holdouts: list[HoldoutState] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    dry_run: bool = False
    calls: list[str] = field(
        default_factory=list
    )  # of a dry run: the first of each kind, for two people
    mailer: str | None = None  # None if the user exports the table

    @property
    def has_failures(self) -> bool:
        """Whether the mailer is behind, or knows so few people that the logs must name them wrongly."""
        held = sum(each.held for each in self.holdouts if each.state == RUNNING)
        return bool(self.waiting) or 2 * self.not_found > held
