"""How the demo's story ends under other seeds than its own.

python -m benchmarks.demo_seeds [--seeds 20]
"""

import argparse
import logging
import tempfile

from benchmarks.common import row
from cfo.demonstration.steps import SEED, Story
from cfo.store.workspace import Workspace


def main(seeds: int) -> None:
    row("seed", "playbook", "forecast gain", "true gain", "forecast holds", "against the drip")
    for seed in range(SEED + 1, SEED + 1 + seeds):
        with tempfile.TemporaryDirectory() as folder:
            story = Story(Workspace(folder), seed)
        truth, forecast = story.truth(), story.planned.improvement.gain
        gain = truth["playbook"] - truth["drip"]
        calendars = "; ".join(each.calendar() for each in story.planned.playbook)
        holds = forecast.low <= gain <= forecast.high
        row(seed, calendars, forecast.value, gain, holds, story.evaluated.main_lift.verdict)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    logging.disable(logging.WARNING)
    main(parser.parse_args().seeds)
