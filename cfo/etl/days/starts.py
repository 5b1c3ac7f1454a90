"""Judge from the start dates of paths which of them count, and which look like an import.

The mail log is taken to cover the dates from its first send on. A path that began earlier may have
had emails that the log lacks, so the campaign leaves it out, unless most paths are like that.
`start_dates` is a topic of the tallies (tallies.py): the number of paths that start on each ISO
date.
"""

import datetime
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

_LEAST_IMPORTED = 20  # people on one date who had been mailed before
_TIMES_THE_USUAL = 3  # Their share must be so many times that of the median date,
_LEAST_SHARE = 1 / 3  # and above this.


def import_dates(start_dates: Mapping[str, int], mailed_before: Mapping[str, int]) -> list[str]:
    """Return the dates on which unusually many of the people who signed up had been mailed before.

    Many sign-ups at one instant would prove nothing, since a nightly job stamps them so.
    """
    shares = {date: mailed_before.get(date, 0) / people for date, people in start_dates.items()}
    usual = statistics.median_low(shares.values()) if len(shares) > 1 else 0
    return sorted(
        date
        for date, share in shares.items()
        if mailed_before.get(date, 0) >= _LEAST_IMPORTED
        and share > max(_TIMES_THE_USUAL * usual, _LEAST_SHARE)
    )


@dataclass(frozen=True)
class Counted:
    """This holds how many paths began before the log's first send, and decides whether they count."""

    first_send: datetime.date | None
    early: int  # the paths that began before it
    paths: int  # all paths

    @classmethod
    def of(cls, start_dates: Mapping[str, int], first_send: datetime.date | None) -> "Counted":
        early = sum(n for date, n in start_dates.items() if first_send and date < str(first_send))
        return cls(first_send=first_send, early=early, paths=sum(start_dates.values()))

    @property
    def left_out(self) -> int:
        """Return how many paths do not count.

        If most paths are early, they are an old list before its first campaign, and they all count.
        """
        return self.early if 2 * self.early <= self.paths else 0

    @property
    def since(self) -> datetime.date:
        """Return the first date on which a path that counts can begin."""
        return self.first_send if self.first_send and self.left_out else datetime.date(1970, 1, 1)

    def notices(self) -> Iterator[str]:
        began = (
            f"{self.early:,} of {self.paths:,} people had their day 1 before the log's first send, "
            f"on {self.first_send}"
        )
        if self.left_out:
            yield f"{began}. The log may lack their emails, so they are left out, buyers and others alike."
        elif self.early:
            yield (
                f"{began}. Since that is most of them, they count, as having had no email before. If "
                "they did have some, export the emails from an earlier date."
            )
