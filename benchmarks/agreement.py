"""The learners against an independent implementation's figures, as z-scores of the difference.

python -m benchmarks.agreement WORLDS        (a folder of worlds with their reference.json)
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import cfo
from benchmarks.common import row
from benchmarks.worlds import reference_worlds

SEEDS, SIZES = 12, (10_000, 50_000, 500_000)

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    reference, scores = json.loads((folder / "reference.json").read_text()), []
    row("world", "learner", *(f"{size:,}: ours, theirs, z" for size in SIZES))
    for name, world in reference_worlds(folder).items():
        with tempfile.TemporaryDirectory() as scratch:
            result = cfo.simulate(
                "ts,mfabl,pmfabl,psrl,qlucb", world=world, seeds=SEEDS, workspace=scratch
            )
        for each in result.results:
            cells = []
            for size in SIZES:
                ours = result.curves.filter(algo=each.algo, consumers=size).row(0, named=True)
                random = {"pr": reference[name]["random_pr"], "sd": 0.0}
                theirs = reference[name].get(each.algo, {}).get(str(size), random)
                scores.append(
                    (ours["pr"] - theirs["pr"]) * SEEDS**0.5 / np.hypot(ours["pr_sd"], theirs["sd"])
                )
                cells.append(f"{ours['pr']:.3f}, {theirs['pr']:.3f}, {scores[-1]:+.1f}")
            row(name, each.algo, *cells)
    row("comparisons", "root mean square z", "largest")
    row(len(scores), float(np.sqrt(np.mean(np.square(scores)))), float(np.abs(scores).max()))
