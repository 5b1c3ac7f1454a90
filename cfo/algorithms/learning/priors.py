"""Prior counts for each state and action, from the table that `cfo export beliefs` writes."""

from pathlib import Path

import numpy as np
import polars as pl

from cfo.base.errors import listing, require
from cfo.base.files.tables import ROW, about, read_table, refuse_rows, with_numbers
from cfo.mdp.world import Layout


def read_priors(source: str | Path | pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """`pair`, `alpha` and `beta`, checked against the states that the learner sees."""
    keys = [*layout.states.columns, "action"]
    with about(source):
        frame = read_table(source)
        missing = [name for name in (*keys, "alpha", "beta") if name not in frame.columns]
        require(not missing, f"these columns are missing: {listing(missing)}. Add them.")
        frame = with_numbers(frame, ["alpha", "beta", *(keys[:-1] if layout.space else [])])
        smallest, largest = pl.min_horizontal("alpha", "beta"), pl.max_horizontal("alpha", "beta")
        refuse_rows(frame, (smallest < 1e-9) | (largest > 1e31), "alpha and beta must be above 0.")
        pairs = layout.pairs(pair=np.arange(layout.legal.size).reshape(layout.shape))
        kinds = {
            name: pl.Float64 if pairs.schema[name].is_integer() else pl.String for name in keys
        }
        given = frame.select(ROW, *keys, "alpha", "beta").cast(pl.Schema(kinds))
        if layout.space:
            given = given.with_columns(pl.col("action").str.to_lowercase())
        found = given.join(pairs.cast(pl.Schema(kinds)), keys, "left", maintain_order="left")
        refuse_rows(
            found,
            pl.col("pair").is_null(),
            "the world has no such state and action. Remove the row.",
        )
        refuse_rows(
            found,
            ~pl.col("pair").is_first_distinct(),
            "this state and action, as the learner sees them, have a row already. Keep one.",
        )
    return found.select("pair", "alpha", "beta")


def prior_counts(
    layout: Layout, alpha0: float, beta0: float, priors: pl.DataFrame | None
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs that `priors` (from `read_priors`) does not list get (alpha0, beta0)."""
    alpha, beta = np.full(layout.shape, float(alpha0)), np.full(layout.shape, float(beta0))
    if priors is not None:
        alpha.flat[priors["pair"].to_numpy()] = priors["alpha"].to_numpy()
        beta.flat[priors["pair"].to_numpy()] = priors["beta"].to_numpy()
    return alpha, beta
