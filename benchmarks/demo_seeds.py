"""Tell how the two parts of the demo end under other seeds than its own.

python -m benchmarks.demo_seeds [--seeds 20] [--only programme|drip]
"""

import argparse
import logging
import tempfile
from pathlib import Path

from benchmarks.common import row
from cfo.demonstration.drip_story import run_drip
from cfo.demonstration.programme_story import run_programme
from cfo.demonstration.steps import SEED
from cfo.report.wording.stream_advice import Prices, advice


def programme(seeds: range) -> None:
    """Print each seed's advice, and count the streams that are overclaimed or measured rightly."""
    row(
        "seed", "stop", "consider stopping", "keep", "claims above the interval", "truths inside it"
    )
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            story = run_programme(Path(folder), seed)
        streams = story.evaluated.streams
        advised = advice(streams, Prices(story.evaluated.currency, story.subscriber_worth))
        overclaimed = sum(each.monthly_attributed > each.monthly.high for each in streams)
        covered = sum(
            each.monthly.low <= story.truth[each.name] <= each.monthly.high for each in streams
        )
        names = [", ".join(group) for group in (advised.stop, advised.rethink, advised.keep)]
        row(seed, *names, f"{overclaimed} of {len(streams)}", f"{covered} of {len(streams)}")


def drip(seeds: range) -> None:
    """Print each seed's playbook, its forecast against the truth, and the live test's verdict."""
    row("seed", "playbook", "forecast gain", "true gain", "forecast holds", "against the drip")
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            story = run_drip(Path(folder), Path(folder) / "logs", seed)
        forecast = story.planned.improvement.gain
        gain = story.truth["playbook"] - story.truth["drip"]
        calendars = "; ".join(each.calendar() for each in story.planned.playbook)
        holds = forecast.low <= gain <= forecast.high
        row(seed, calendars, forecast.value, gain, holds, story.evaluated.main_lift.verdict)


if __name__ == "__main__":
    parts = {"programme": programme, "drip": drip}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in [arguments.only] if arguments.only else parts:
        parts[name](range(SEED + 1, SEED + 1 + arguments.seeds))
