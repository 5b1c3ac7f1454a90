"""Whose paths count. The mail log covers the dates from its first send."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Counted:
    """Paths that began before the first send may have had emails that the log lacks."""

    first_send: datetime.date | None
    early: int
    paths: int

    @classmethod
    def of(cls, start_dates: Mapping[str, int], first_send: datetime.date | None) -> "Counted":
        """`start_dates` is that topic of sql/totals/tallies.sql."""
        early = sum(n for date, n in start_dates.items() if first_send and date < str(first_send))
        return cls(first_send, early, sum(start_dates.values()))

    @property
    def left_out(self) -> int:
        """If the early paths are most of all, they are an old list before its first campaign."""
        return self.early if 2 * self.early <= self.paths else 0

    @property
    def since(self) -> datetime.date:
        """The first date on which a path that counts can begin."""
        return self.first_send if self.first_send and self.left_out else datetime.date(1970, 1, 1)

    def notices(self) -> Iterator[str]:
        began = (
            f"{self.early:,} of {self.paths:,} people began their path before the log's first send, "
            f"on {self.first_send}"
        )
        if self.left_out:
            yield f"{began}. The log may lack their emails, so they are left out, buyers and others alike."
        elif self.early:
            yield (
                f"{began}. Since that is most of them, they count, as having had no email before. If "
                "they did have some, export the emails from an earlier date."
            )
