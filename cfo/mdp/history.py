"""This module packs a consumer's history of emails into one 128-bit integer, and unpacks it.

Each email type has four bits, or *flags*: received, received again, opened and clicked. Only this
module knows which bit is which. The SQL that builds the histories is handed each type's positions
by name, and never computes one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo.mdp.funnel import NO_EMAIL, OUTCOMES, Funnel
from cfo.mdp.states import StateSpace

FLAGS = ("received", "repeated", "opened", "clicked")
# A state column is the sum of these flags, so received_TYPE is 0, 1 or 2.
_FLAGS_OF_COLUMN = {
    "received": ("received", "repeated"),
    "opened": ("opened",),
    "clicked": ("clicked",),
}
_USABLE_BITS = 127  # of a signed 128-bit integer
MOST_TYPES = _USABLE_BITS // len(FLAGS) - 1  # that a user may name; the type 'other' needs room too


@dataclass(frozen=True)
class Packing:
    """A packing assigns the bits of a history to a list of email types."""

    types: Sequence[str]  # in the order in which SQL numbers them

    @property
    def largest(self) -> int:
        """Return a number that is above every packed history."""
        return 1 << (len(FLAGS) * len(self.types))

    def _position(self, name: str, flag: str) -> int:
        return len(FLAGS) * self.types.index(name) + FLAGS.index(flag)

    def positions(self) -> dict[str, list[int]]:
        """Return the position of each flag's bit for every type, under names such as `opened_at`."""
        return {f"{flag}_at": [self._position(name, flag) for name in self.types] for flag in FLAGS}

    def columns(self, funnel: Funnel) -> list[pl.Expr]:
        """Return expressions that compute the funnel's state columns from a column `history`."""

        def bit(name: str, flag: str) -> pl.Expr:
            value = pl.lit(1 << self._position(name, flag), pl.Int128)
            return ((pl.col("history").cast(pl.Int128) & value) != 0).cast(pl.Int16)

        return [
            pl.sum_horizontal(bit(name, flag) for flag in _FLAGS_OF_COLUMN[kind])
            .cast(pl.Int16)
            .alias(f"{kind}_{name}")
            for kind, name in funnel.features
        ]

    def decoded(self, frame: pl.DataFrame, funnel: Funnel) -> pl.DataFrame:
        """Replace the numbers in `history`, `type` and `outcome` by the columns of the days table."""
        return frame.select(
            pl.exclude("history", "type", "outcome"),
            *self.columns(funnel),
            action=pl.lit(pl.Series(self.types)).gather(pl.col("type")).fill_null(NO_EMAIL),
            outcome=pl.lit(pl.Series(OUTCOMES)).gather(pl.col("outcome")),
        )

    def places(self, histories: pl.Series, space: StateSpace) -> np.ndarray:
        """Return each packed history's row in `space.histories`.

        That is also its state's position among the states of any day on which it can be reached.
        """
        codes = histories.cast(pl.Int128).alias("history")
        distinct = codes.unique().to_frame()
        last_day = pl.lit(space.funnel.horizon).alias("day")  # Every history is reachable by then.
        states = space.find(distinct.with_columns(last_day, *self.columns(space.funnel)))
        assert (states >= 0).all()
        return codes.replace_strict(
            distinct["history"], space.history[states], return_dtype=pl.Int32
        ).to_numpy()
