"""How good an exported world is, and how fast it is fitted.

python -m benchmarks.calibration quality WORLDS [--seeds R] [--recipe paper] [--consumers N]
python -m benchmarks.calibration optimum [WORLDS] [--seeds R]
python -m benchmarks.calibration null [--seeds R] [--consumers N]
python -m benchmarks.calibration speed WORLDS
"""

import argparse
import logging
from dataclasses import astuple
from pathlib import Path

import numpy as np
import xgboost

from benchmarks.common import row, timed
from benchmarks.counts import NULL_FUNNEL, logged_counts, null_counts
from benchmarks.worlds import fresh_worlds, other_worlds, reference_worlds
from cfo.calibration import paper
from cfo.calibration.boosting import COMMON
from cfo.calibration.calibrate import calibrate_counts
from cfo.calibration.cells import Cells
from cfo.mdp.funnel import OUTCOMES
from cfo.mdp.solve import as_chances, conversion, solve
from cfo.mdp.world import World
from cfo.sim.demo_world import demo_world

FIRST_UNTUNED_SEED = 1000
ROUNDS = 30  # the same on cells and on rows


def true_value(world: World, fitted: World) -> float:
    """What the fitted world's best policy converts in the true one."""
    return conversion(world, as_chances(solve(fitted).policy, world.layout.shape[1]))


def plain_trees(cells: Cells) -> World:
    """The baseline: xgboost of depth 4 from each action's frequencies, stopped on one fold."""
    total = cells.counts.sum(axis=0)
    by_action = np.stack(
        [total[cells.ids % cells.actions == a].sum(axis=0) for a in range(cells.actions)]
    )
    margin = np.log((by_action + 1e-3) / by_action.sum(axis=1, keepdims=True))

    def rows(counts: np.ndarray) -> xgboost.DMatrix:
        cell, outcome = np.nonzero(counts)
        ids, weight = cells.ids[cell], counts[cell, outcome]
        return xgboost.DMatrix(
            cells.features(ids), outcome, weight=weight, base_margin=margin[ids % cells.actions]
        )

    settings = {
        "objective": "multi:softprob",
        "num_class": len(OUTCOMES),
        "max_depth": 4,
        "eta": 0.2,
        "nthread": 1,
    }
    watched = {
        "evals": [(rows(cells.counts[0]), "held")],
        "early_stopping_rounds": 5,
        "verbose_eval": False,
    }
    rounds = (
        xgboost.train(settings, rows(total - cells.counts[0]), 300, **watched).best_iteration + 1
    )
    trees, ids = xgboost.train(settings, rows(total), rounds), cells.of_pair.ravel()
    chances = trees.inplace_predict(cells.features(ids), base_margin=margin[ids % cells.actions])
    chances = chances.astype(np.float64) * cells.possible(ids) * (total.sum(axis=0) > 0)
    return World.of_outcomes(cells.layout, chances / chances.sum(axis=1, keepdims=True))


def quality(worlds: dict[str, World], seeds: int, recipe: str, consumers: int) -> None:
    """On counts drawn directly. All are shares of the true optimum."""
    row(
        "world",
        "seed",
        "true",
        "plain trees",
        "best",
        "best_held_out",
        "low",
        "high",
        "modelled/logged",
        "covered",
    )
    table = []
    for name, world in worlds.items():
        optimum, funnel = solve(world).conversion, world.layout.space.funnel
        for seed in range(seeds):
            counts = logged_counts(world, consumers, seed)
            ours = calibrate_counts(counts, funnel, [12], recipe)
            rates = ours.result.conversion
            fitted = (ours.world, plain_trees(Cells(counts, funnel, 12)))
            interval = rates.best_held_out_interval
            if interval is None:
                row(name, seed, "too few conversions")
                continue
            true, plain = (true_value(world, each) for each in fitted)
            figures = np.array([true, plain, rates.best, *astuple(interval)]) / optimum
            is_covered = interval.low <= true <= interval.high
            table.append([*figures, rates.modelled / rates.logged, is_covered])
            row(name, seed, *table[-1])
    row("mean", "", *np.nanmean(table, axis=0))
    print(
        f"The 95% interval covered the truth in {sum(r[-1] for r in table)} of {len(table)} logs."
    )


def optimum(worlds: dict[str, World], seeds: int) -> None:
    """Print how far each figure of the best policy lies from its true rate, by the log's size."""

    def middle_and_ends(shares: np.ndarray) -> str:
        return "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(shares, [0.5, 0.1, 0.9]))

    row(
        "consumers",
        "logs",
        "true over optimum",
        "best over true",
        "best_held_out over true",
        "best_held_out too high",
        "low over true",
        "high over true",
        "truth below, inside, above the interval",
    )
    for consumers in (5_000, 20_000, 100_000):
        table = []
        for world in worlds.values():
            for seed in range(FIRST_UNTUNED_SEED, FIRST_UNTUNED_SEED + seeds):
                counts = logged_counts(world, consumers, seed)
                ours = calibrate_counts(counts, world.layout.space.funnel, [12])
                rates, true = ours.result.conversion, true_value(world, ours.world)
                if rates.best_held_out_interval:  # A handful of conversions gives none.
                    claimed = np.array([rates.best, *astuple(rates.best_held_out_interval)])
                    table.append([true / solve(world).conversion, *claimed / true])
        achieved, best, held_out, low, high = np.transpose(table)
        row(
            consumers,
            len(table),
            *map(middle_and_ends, (achieved, best, held_out)),
            int((held_out > 1).sum()),
            *(f"{np.median(end):.2f}" for end in (low, high)),
            f"{(low > 1).sum()}, {((low <= 1) & (high >= 1)).sum()}, {(high < 1).sum()}",
        )


def null(seeds: int, recipe: str, consumers: int) -> None:
    """Where email changes no purchase, every policy has one true rate. All are over `logged`."""
    row("keenness", "seed", "true", "best", "best_held_out", "low", "high", "covered")
    for keenness in (0.0, 1.0):
        for seed in range(seeds):
            counts, true = null_counts(consumers, keenness, seed)
            rates = calibrate_counts(counts, NULL_FUNNEL, [12], recipe).result.conversion
            interval = rates.best_held_out_interval
            if interval is None:
                row(keenness, seed, "too few conversions")
                continue
            figures = np.array([true, rates.best, *astuple(interval)]) / rates.logged
            row(keenness, seed, *figures, interval.low <= true <= interval.high)


def speed(world: World) -> None:
    assert world.layout.space is not None
    funnel = world.layout.space.funnel
    large, small = logged_counts(world, 3_000_000, 0), logged_counts(world, 300_000, 1)

    def on_cells() -> None:
        cells = Cells(large, funnel, 12)
        fold = paper.fold_booster(cells, cells.counts, 0)
        for _ in range(ROUNDS):
            fold.grow()

    sample = Cells(small, funnel, 12)

    def rows(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cell, outcome = np.nonzero(counts)
        repeats = counts[cell, outcome].astype(np.int64)
        return sample.features(sample.ids[cell]).repeat(repeats, axis=0), outcome.repeat(repeats)

    parts = rows(sample.counts[1:].sum(axis=0)), rows(sample.counts[0])

    def on_rows() -> None:
        train, test = (xgboost.DMatrix(*part, nthread=1) for part in parts)
        settings = COMMON | paper.settings(sample) | {"eval_metric": "mlogloss"}
        xgboost.train(settings, train, ROUNDS, evals=[(test, "test")], verbose_eval=False)

    fast, slow = timed(on_cells), timed(on_rows)
    row("one fold, one thread", f"cells {fast:.1f} s", f"10% of rows {slow:.1f} s", slow / fast)
    few, many = (
        timed(lambda counts=counts: calibrate_counts(counts, funnel, range(1, 13)))
        for counts in (small, large)
    )
    row("--model all", f"300,000: {few:.1f} s", f"3,000,000: {many:.1f} s", many / few)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["quality", "optimum", "null", "speed"])
    parser.add_argument("worlds", type=Path, nargs="?", help="default: synthetic ones built here")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--recipe", default="default")
    parser.add_argument("--consumers", type=int, default=100_000)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    chosen = reference_worlds(given.worlds) if given.worlds else other_worlds()
    if given.what == "quality":
        quality(chosen, given.seeds, given.recipe, given.consumers)
    elif given.what == "optimum":
        others = reference_worlds(given.worlds) if given.worlds else {}
        optimum({"demo": demo_world()} | fresh_worlds() | others, given.seeds)
    elif given.what == "null":
        null(given.seeds, given.recipe, given.consumers)
    else:
        speed(next(iter(chosen.values())))
