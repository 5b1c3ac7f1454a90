"""How the demo's story ends under other seeds than its own.

python -m benchmarks.demo_seeds [--seeds 20]
"""

import argparse
import logging
import tempfile

import cfo
from benchmarks.common import row
from cfo.demonstration.steps import SEED, Story
from cfo.store.workspace import Workspace


def main(seeds: int) -> None:
    row(
        "seed",
        "segments",
        "forecast gain",
        "true gain",
        "forecast holds",
        "verdict against the drip",
    )
    for seed in range(SEED + 1, SEED + 1 + seeds):
        with tempfile.TemporaryDirectory() as folder:
            story = Story(Workspace(folder), seed, lambda: None)
            lift = next(
                each for each in cfo.evaluate(workspace=folder).lifts if each.over == "current"
            )
        truth, forecast = story.truth(), story.planned.improvement.gain
        gain = truth["playbook"] - truth["drip"]
        holds = forecast.low <= gain <= forecast.high
        row(seed, len(story.planned.playbook), forecast.value, gain, holds, lift.verdict)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    logging.disable(logging.WARNING)
    main(parser.parse_args().seeds)
