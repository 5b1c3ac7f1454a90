"""Who got a stream's mail while some were to be spared it, and just before. These are pure functions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo.campaign.programme.people import Split
from cfo.evidence.streams.timeline import DAY

DAYS_BEFORE = 7  # people's draws, in which the log shows whether they were already being spared


@dataclass(frozen=True)
class Exposure:
    during: pl.DataFrame  # the emails to the held people and to the others, by label and share
    mailed_before: np.ndarray  # the people who got the stream in the days before their draw

    @classmethod
    def of(cls, split: Split, sends: pl.DataFrame) -> "Exposure":
        """`sends` is sql/programme/listed_sends.sql."""
        sends = sends.filter(pl.col("label").is_in(list(split.labels)))
        who, at = sends["person"].to_numpy(), sends["at"].to_numpy()
        share, drawn_at = split.share[who], split.drawn_at[who]
        is_held = pl.col("is_held")
        # Counting for each share keeps the sums exact, whatever the order of the sends.
        during = (
            sends.with_columns(share=share, is_held=split.draw[who] < share)
            .filter((split.since[who] <= at) & (at < split.end))
            .group_by("label", "share")
            .agg(
                held_emails=is_held.sum(),
                others=(~is_held).sum(),
                last_at=pl.col("at").filter(is_held).max(),
            )
        )
        is_before = (drawn_at - DAYS_BEFORE * DAY <= at) & (at < drawn_at)
        return cls(during, np.unique(who[is_before]))

    @classmethod
    def joined(cls, parts: Sequence["Exposure"]) -> "Exposure":
        return cls(
            pl.concat(each.during for each in parts),
            np.concatenate([each.mailed_before for each in parts]),
        )

    def by_label(self) -> pl.DataFrame:
        """Return each `label` with `held_emails`, `last_at` and `unfiltered`.

        The last is what the held people would have got with no filter, going by the others.
        """
        share = pl.col("share")
        return (
            self.during.group_by("label", "share")
            .agg(pl.sum("held_emails", "others"), pl.max("last_at"))
            .sort("label", "share")
            .group_by("label", maintain_order=True)
            .agg(
                pl.sum("held_emails"),
                pl.max("last_at"),
                unfiltered=(pl.col("others") * share / (1 - share)).sum(),
            )
        )
