"""Whose paths count. The mail log covers the dates from its first send."""

import datetime
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

_LEAST_IMPORTED, _FAR_MORE_OFTEN = 20, 3


def import_dates(start_dates: Mapping[str, int], mailed_before: Mapping[str, int]) -> list[str]:
    """Those on which unusually many of the new people had been mailed before.

    Many sign-ups at one instant prove nothing, since a nightly job stamps them so.
    """
    shares = {date: mailed_before.get(date, 0) / people for date, people in start_dates.items()}
    usual = statistics.median_low(shares.values()) if len(shares) > 1 else 0
    return sorted(
        date
        for date, share in shares.items()
        if mailed_before.get(date, 0) >= _LEAST_IMPORTED
        and share > max(_FAR_MORE_OFTEN * usual, 1 / _FAR_MORE_OFTEN)
    )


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
