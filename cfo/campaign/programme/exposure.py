"""Count which mail reached each arm of a holdout while it ran, and just before its draw.

The held people should get none of the stream's mail, and all other mail just as the others do.
warnings.py checks that against these counts. The sends are too many to keep, so reading.py counts each
part of the log by itself, and then adds the counts up. A label is an email's name, here as a number.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo.campaign.programme.people import Assignment
from cfo.evidence.streams.timeline import DAY

DAYS_BEFORE = 7  # The sends of so many days before a draw show whether people were already held.


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """This holds the counts of all marketing mail that reached the people of one holdout."""

    shares: np.ndarray  # the distinct shares with which the holdout has drawn people
    # These two count the emails sent while the holdout ran. Each has the shape (label, share).
    mailed_emails: np.ndarray  # to the people who are not held
    held_emails: np.ndarray  # to the held people
    # These two have a value for each label, which is 0 unless the label is of the stream.
    last_leak_at: np.ndarray  # when it last went to a held person, in seconds
    before_draw: np.ndarray  # its emails to new subscribers who had not been drawn yet
    mailed_before: np.ndarray  # the people who got the stream in the days before their draw

    @classmethod
    def of_each(
        cls, assignments: Sequence[Assignment], sends: pl.DataFrame, label_count: int
    ) -> list["Exposure"]:
        """Return the exposure of each holdout to the rows of sql/programme/listed_sends.sql."""
        # NumPy would otherwise convert these two again whenever they serve as an index.
        person = sends["person"].to_numpy().astype(np.intp)
        label = sends["label"].to_numpy().astype(np.intp)
        time = sends["at"].to_numpy()
        return [cls._of(assignment, person, time, label, label_count) for assignment in assignments]

    @classmethod
    def _of(
        cls,
        assignment: Assignment,
        person: np.ndarray,
        time: np.ndarray,
        label: np.ndarray,
        label_count: int,
    ) -> "Exposure":
        """Count the sends for one holdout. The three arrays have a value for each send."""
        shares, cell_of_person = assignment.shares_and_cells
        cell_count = 2 * len(shares)
        is_during = (assignment.since[person] <= time) & (time < assignment.end)
        emails = np.bincount(
            label * cell_count + cell_of_person[person], is_during, label_count * cell_count
        )
        mailed_emails, held_emails = np.moveaxis(emails.reshape(label_count, len(shares), 2), 2, 0)

        # From here on, only the stream's own sends are looked at.
        label_is_of_stream = np.isin(np.arange(label_count), list(assignment.labels))
        of_stream = np.flatnonzero(label_is_of_stream[label])
        person, time, label = person[of_stream], time[of_stream], label[of_stream]

        is_leak = is_during[of_stream] & assignment.is_held[person]
        last_leak_at = np.zeros(label_count)
        np.maximum.at(last_leak_at, label[is_leak], time[is_leak])

        seconds_to_draw = np.where(
            assignment.is_drawn[person], assignment.drawn_at[person] - time, 0
        )
        is_before_draw = seconds_to_draw > 0
        is_just_before = is_before_draw & (seconds_to_draw <= DAYS_BEFORE * DAY)
        holdout_was_running = (time >= assignment.since.min()) & (time < assignment.end)
        return cls(
            shares=shares,
            mailed_emails=mailed_emails,
            held_emails=held_emails,
            last_leak_at=last_leak_at,
            before_draw=np.bincount(label, is_before_draw & holdout_was_running, label_count),
            mailed_before=np.unique(person[is_just_before]),
        )

    @classmethod
    def joined(cls, parts: Sequence["Exposure"]) -> "Exposure":
        """Add up one holdout's exposures in the parts of the log. No person is in two parts."""
        return cls(
            shares=parts[0].shares,
            mailed_emails=np.sum([part.mailed_emails for part in parts], axis=0),
            held_emails=np.sum([part.held_emails for part in parts], axis=0),
            last_leak_at=np.max([part.last_leak_at for part in parts], axis=0),
            before_draw=np.sum([part.before_draw for part in parts], axis=0),
            mailed_before=np.sort(np.concatenate([part.mailed_before for part in parts])),
        )

    @property
    def emails_by_label(self) -> np.ndarray:
        """Return each label's emails to both arms while the holdout ran."""
        return np.asarray((self.mailed_emails + self.held_emails).sum(axis=1))

    def by_label(self) -> pl.DataFrame:
        """Return each `label` that went to anyone, with `held_emails`, `last_leak_at` and `unfiltered`.

        The last is how many emails the held people would have got with no filter, going by the others.
        """
        held_per_mailed = self.shares / (1 - self.shares)
        columns = {
            "held_emails": self.held_emails.sum(axis=1),
            "last_leak_at": self.last_leak_at,
            "unfiltered": self.mailed_emails @ held_per_mailed,
        }
        return pl.DataFrame(columns).with_row_index("label").filter(self.emails_by_label > 0)
