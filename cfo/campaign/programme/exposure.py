"""Who got which mail while some were to be spared a stream, and just before. These are pure functions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo.campaign.programme.people import Split
from cfo.evidence.streams.timeline import DAY

DAYS_BEFORE = 7  # people's draws, in which the log shows whether they were already being spared


@dataclass(frozen=True)
class Exposure:
    """That of one holdout, to all marketing mail."""

    shares: np.ndarray  # with which the holdout has drawn
    emails: np.ndarray  # [label, share, is held], while it ran
    last_at: np.ndarray  # [label]: when one of the stream last went to a held person
    too_soon: np.ndarray  # [label]: the stream's emails that went to newcomers before their draw
    mailed_before: np.ndarray  # the people who got the stream in the days before their draw

    @classmethod
    def of_each(cls, splits: Sequence[Split], sends: pl.DataFrame, labels: int) -> list["Exposure"]:
        """`sends` is sql/programme/listed_sends.sql, whose labels are numbered up to `labels`."""
        # NumPy would widen these anew whenever they serve as an index.
        who, label = (sends[name].to_numpy().astype(np.intp) for name in ("person", "label"))
        return [cls._of(split, who, sends["at"].to_numpy(), label, labels) for split in splits]

    @classmethod
    def _of(
        cls, split: Split, who: np.ndarray, at: np.ndarray, label: np.ndarray, labels: int
    ) -> "Exposure":
        shares, cells = split.cells
        is_during, width = (split.since[who] <= at) & (at < split.end), 2 * len(shares)
        emails = np.bincount(label * width + cells[who], is_during, labels * width)
        own = np.flatnonzero(np.isin(np.arange(labels), list(split.labels))[label])
        who, at, label, is_during = (each[own] for each in (who, at, label, is_during))
        is_leak, last_at = is_during & (cells[who] % 2 == 1), np.zeros(labels)
        np.maximum.at(last_at, label[is_leak], at[is_leak])
        ahead = np.where(split.is_drawn[who], split.drawn_at[who] - at, 0)
        before = np.unique(who[(ahead > 0) & (ahead <= DAYS_BEFORE * DAY)])
        too_soon = np.bincount(
            label, (ahead > 0) & (at >= split.since.min()) & (at < split.end), labels
        )
        return cls(shares, emails.reshape(labels, len(shares), 2), last_at, too_soon, before)

    @classmethod
    def joined(cls, parts: Sequence["Exposure"]) -> "Exposure":
        return cls(
            shares=parts[0].shares,
            emails=np.sum([each.emails for each in parts], axis=0),
            last_at=np.max([each.last_at for each in parts], axis=0),
            too_soon=np.sum([each.too_soon for each in parts], axis=0),
            mailed_before=np.sort(np.concatenate([each.mailed_before for each in parts])),
        )

    def by_label(self) -> pl.DataFrame:
        """Return each `label` that went to anyone, with its `held_emails`, `last_at` and `unfiltered`.

        The last is what the held people would have got with no filter, going by the others.
        """
        columns = {
            "held_emails": self.emails[..., 1].sum(axis=1),
            "last_at": self.last_at,
            "unfiltered": self.emails[..., 0] @ (self.shares / (1 - self.shares)),
        }
        return (
            pl.DataFrame(columns).with_row_index("label").filter(self.emails.sum(axis=(1, 2)) > 0)
        )
