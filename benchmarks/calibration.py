"""How good an exported world is, and how fast it is fitted.

python -m benchmarks.calibration quality WORLDS [--seeds R] [--recipe paper]
python -m benchmarks.calibration speed WORLDS
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
import xgboost

import cfo
from benchmarks.common import logged_counts, row, timed
from benchmarks.worlds import other_worlds, reference_worlds
from cfo.calibration import paper
from cfo.calibration.boosting import COMMON
from cfo.calibration.calibrate import calibrate_counts
from cfo.calibration.cells import Cells
from cfo.mdp.solve import as_chances, conversion, solve
from cfo.mdp.world import World

ROUNDS = 30  # the same on cells and on rows


def true_value(world: World, workspace: Path) -> float:
    """What the exported policy converts in the true world."""
    policy, layout = cfo.table("policy", workspace=workspace), world.layout
    assert layout.space is not None
    actions = np.empty(policy.height, np.int64)
    actions[layout.space.find(policy)] = [layout.action_names.index(a) for a in policy["action"]]
    return conversion(world, as_chances(actions, layout.shape[1]))


def quality(worlds: dict[str, World], seeds: int, recipe: str) -> None:
    row("world", "seed", "true", "best", "best_held_out", "modelled/logged", "log-loss")
    values = []
    for name, world in worlds.items():
        optimum = solve(world).conversion
        for seed in range(seeds):
            with tempfile.TemporaryDirectory() as scratch:
                logs, workspace = Path(scratch, "logs"), Path(scratch, "work")
                cfo.generate(logs, 100_000, world=world, seed=seed)
                cfo.ingest(logs, workspace=workspace)
                result = cfo.calibrate(12, recipe=recipe, workspace=workspace)
                values.append(true_value(world, workspace) / optimum)
            rates = result.conversion
            claims = (rates.best / optimum, rates.best_held_out / optimum)
            loss = f"{result.models[0].log_loss:.5f}"
            row(name, seed, values[-1], *claims, rates.modelled / rates.logged, loss)
    print(f"Mean true value over the optimum: {np.mean(values):.3f}")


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
    parser.add_argument("what", choices=["quality", "speed"])
    parser.add_argument("worlds", type=Path, nargs="?", help="default: synthetic ones built here")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--recipe", default="default")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    chosen = reference_worlds(given.worlds) if given.worlds else other_worlds()
    if given.what == "quality":
        quality(chosen, given.seeds, given.recipe)
    else:
        speed(next(iter(chosen.values())))
