"""A consumer's history of emails as one number. Only this module knows which bit is which.

SQL is handed each type's bits by name, and sets them; it never computes a position.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo.mdp.funnel import NO_EMAIL, OUTCOMES, Funnel
from cfo.mdp.states import StateSpace

MARKS = ("received", "repeated", "opened", "clicked")  # a bit each, for every type
# The marks that add up to each kind of state column.
_COLUMNS = {"received": ("received", "repeated"), "opened": ("opened",), "clicked": ("clicked",)}
MOST_TYPES = 127 // len(MARKS) - 1  # one more is 'other'


@dataclass(frozen=True)
class Packing:
    types: Sequence[str]  # in the order in which SQL numbers them

    @property
    def largest(self) -> int:
        return 1 << len(MARKS) * len(self.types)

    def _position(self, name: str, mark: str) -> int:
        return len(MARKS) * self.types.index(name) + MARKS.index(mark)

    def positions(self) -> dict[str, list[int]]:
        """For each mark, its bit in each type."""
        return {f"{mark}_at": [self._position(name, mark) for name in self.types] for mark in MARKS}

    def columns(self, funnel: Funnel) -> list[pl.Expr]:
        """The state columns, from a column `history`."""

        def bit(name: str, mark: str) -> pl.Expr:
            value = pl.lit(1 << self._position(name, mark), pl.Int128)
            return ((pl.col("history").cast(pl.Int128) & value) != 0).cast(pl.Int16)

        return [
            pl.sum_horizontal(bit(name, mark) for mark in _COLUMNS[kind])
            .cast(pl.Int16)
            .alias(f"{kind}_{name}")
            for kind, name in funnel.features
        ]

    def decoded(self, frame: pl.DataFrame, funnel: Funnel) -> pl.DataFrame:
        """Replace `history`, `type` and `outcome` by the columns of the days table."""
        return frame.select(
            pl.exclude("history", "type", "outcome"),
            *self.columns(funnel),
            action=pl.lit(pl.Series(self.types)).gather(pl.col("type")).fill_null(NO_EMAIL),
            outcome=pl.lit(pl.Series(OUTCOMES)).gather(pl.col("outcome")),
        )

    def places(self, histories: pl.Series, space: StateSpace) -> np.ndarray:
        """Each history's place among the states of a day."""
        codes = histories.cast(pl.Int128).alias("history")
        distinct = codes.unique().to_frame()
        last_day = pl.lit(space.funnel.horizon).alias("day")  # on which every history is reachable
        found = space.find(distinct.with_columns(last_day, *self.columns(space.funnel)))
        assert (found >= 0).all()
        return codes.replace_strict(
            distinct["history"], space.history[found], return_dtype=pl.Int32
        ).to_numpy()
