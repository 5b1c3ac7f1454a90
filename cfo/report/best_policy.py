"""Sum up a world's best policy in a marketer's terms: whom to send what, and what each type is worth."""

import numpy as np
import polars as pl

from cfo.mdp.policy import policy_table, supported
from cfo.mdp.solve import solve
from cfo.mdp.world import World

SEGMENTS = ("Unengaged", "Openers", "Clickers")
EVERYONE = "Everyone"


def commonest_actions(world: World, min_support: int) -> pl.DataFrame:
    """Return each day's and segment's commonest action, its share, and the logged days behind it.

    States count by how often the policy meets them; `support` is their weighted median.
    """
    states = policy_table(world, min_support).filter(pl.col("reach") > 1e-6)

    def has(kind: str) -> pl.Expr:
        return pl.any_horizontal(pl.lit(False), pl.col(f"^{kind}_.*$") > 0)

    segment = pl.lit(EVERYONE)
    if any(name.startswith("opened_") for name in states.columns):
        unengaged, openers, clickers = map(pl.lit, SEGMENTS)
        segment = (
            pl.when(has("clicked"))
            .then(clickers)
            .when(has("opened"))
            .then(openers)
            .otherwise(unengaged)
        )
    reach = pl.col("reach")
    return (
        states.with_columns(segment=segment)
        .sort("support", maintain_order=True)
        .group_by("day", "segment", "action", maintain_order=True)
        .agg(reach.sum(), pl.col("support").filter(reach.cum_sum() >= reach.sum() / 2).first())
        .with_columns(share=reach / reach.sum().over("day", "segment"))
        .sort("day", "segment", "share", "action")
        .unique(["day", "segment"], keep="last", maintain_order=True)
    )


def worth(world: World, min_support: int) -> pl.DataFrame:
    """Return, for each type, the conversion that the best policy loses if the type is withdrawn."""
    allowed, names = supported(world, min_support), world.layout.action_names
    best, lost = solve(world, allowed).conversion, []
    for action in range(1, len(names)):
        without = allowed & (np.arange(len(names)) != action)
        without[:, 0] |= ~without.any(axis=1)
        lost.append(max(best - solve(world, without).conversion, 0.0))
    return pl.DataFrame({"type": names[1:], "lost": lost}, {"type": pl.String, "lost": pl.Float64})
