"""pooled beside pMFABL: by number of consumers, with daily arrivals, and after a shift.

python -m benchmarks.pooled race|arrivals|shift|time [WORLDS] [--seeds R] [--consumers N]
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import cfo
from benchmarks.common import row
from benchmarks.loop import plain_numba
from benchmarks.worlds import other_worlds, reference_worlds

SIZES = (10_000, 50_000, 500_000)
HALF_LIFE = 10_000


def main(what: str, folder: Path | None, seeds: int, consumers: int, workspace: str) -> None:
    worlds = reference_worlds(folder) if folder else other_worlds()
    simulate = partial(cfo.simulate, ["pooled", "pmfabl"], seeds=seeds, workspace=workspace)
    first, second = list(worlds.values())[:2]  # early and late, of the reference worlds
    if what == "time":
        ours = simulate(world=second, seeds=2, jobs=1).results[0].seconds
        baseline = plain_numba(second)[0]
        row(f"pooled {ours:.1f} s", f"plain Numba {baseline:.1f} s", ours / baseline)
    elif what == "shift":
        shift = {"consumers": 1_000_000, "shift_at": 500_000, "shift_to": second}
        for each in simulate(world=first, half_life=HALF_LIFE, **shift).results:
            row(each.algo, *(f"{phase.pr:.3f} ± {phase.pr_sd:.3f}" for phase in each.phases))
    else:
        plan = (
            {"arrivals": 500, "consumers": 30_000}
            if what == "arrivals"
            else {"consumers": consumers}
        )
        sizes = [30_000] if what == "arrivals" else [size for size in SIZES if size <= consumers]
        row("world", *(f"{algo} {size:,}" for size in sizes for algo in ("pooled", "pmfabl")))
        table = []
        for name, world in worlds.items():
            curve = simulate(world=world, **plan).curves
            points = [
                p for size in sizes for p in curve.filter(consumers=size)["pr", "pr_sd"].rows()
            ]
            table.append([pr for pr, _ in points])
            row(name, *(f"{pr:.3f} ± {sd:.3f}" for pr, sd in points))
        row("mean", *(f"{pr:.3f}" for pr in np.mean(table, axis=0)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["race", "arrivals", "shift", "time"])
    parser.add_argument("worlds", type=Path, nargs="?", help="default: synthetic ones built here")
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--consumers", type=int, default=500_000)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(given.what, given.worlds, given.seeds, given.consumers, scratch)
