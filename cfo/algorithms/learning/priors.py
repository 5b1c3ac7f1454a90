"""This module reads the table of `cfo simulate --priors`, which `cfo export beliefs` can write.

A row gives the alpha and beta of the Beta prior for one *pair* of a state and an action. Pairs are
numbered as in a flattened array of the shape (state, action).
"""

from pathlib import Path

import numpy as np
import polars as pl

from cfo.base.errors import listing, require
from cfo.base.files.tables import ROW, about, read_table, refuse_rows, with_numbers
from cfo.mdp.world import Layout

_SMALLEST_COUNT, _LARGEST_COUNT = 1e-9, 1e31  # The largest admits any count that MFABL exports.


def read_priors(source: str | Path | pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """Return the columns `pair`, `alpha` and `beta`, checked against the learner's states."""
    state_columns = layout.states.columns
    keys = [*state_columns, "action"]
    with about(source):
        frame = read_table(source)
        missing = [name for name in (*keys, "alpha", "beta") if name not in frame.columns]
        require(not missing, f"these columns are missing: {listing(missing)}. Add them.")
        frame = with_numbers(frame, ["alpha", "beta"])
        if layout.space:  # An email funnel's states are numbers, and an edge list's are names.
            frame = with_numbers(frame, state_columns)
        too_small = pl.min_horizontal("alpha", "beta") < _SMALLEST_COUNT
        too_large = pl.max_horizontal("alpha", "beta") > _LARGEST_COUNT
        refuse_rows(frame, too_small | too_large, "alpha and beta must be above 0.")

        pairs = layout.pairs(pair=np.arange(layout.legal.size).reshape(layout.shape))
        key_types = pl.Schema(
            {name: pl.Float64 if pairs.schema[name].is_integer() else pl.String for name in keys}
        )
        given = frame.select(ROW, *keys, "alpha", "beta").cast(key_types)
        if layout.space:
            given = given.with_columns(pl.col("action").str.to_lowercase())
        numbered = given.join(pairs.cast(key_types), keys, "left", maintain_order="left")
        refuse_rows(
            numbered,
            pl.col("pair").is_null(),
            "the world has no such state and action. Remove the row.",
        )
        refuse_rows(
            numbered,
            ~pl.col("pair").is_first_distinct(),
            "this state and action, as the learner sees them, have a row already. Keep one.",
        )
    return numbered.select("pair", "alpha", "beta")


def prior_counts(
    layout: Layout, alpha0: float, beta0: float, priors: pl.DataFrame | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the prior's alpha and beta, each with the shape (state, action).

    Pairs that `priors` (from `read_priors`) does not list get `alpha0` and `beta0`.
    """
    alpha, beta = np.full(layout.shape, float(alpha0)), np.full(layout.shape, float(beta0))
    if priors is not None:
        alpha.flat[priors["pair"].to_numpy()] = priors["alpha"].to_numpy()
        beta.flat[priors["pair"].to_numpy()] = priors["beta"].to_numpy()
    return alpha, beta
