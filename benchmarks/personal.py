"""`personal` and `plan` on the synthetic people of stages.py, whose laws the model does not assume.

python -m benchmarks.personal campaign [--seed S]
python -m benchmarks.personal plan [--seed S]
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import cfo
from benchmarks import stages
from benchmarks.common import row
from benchmarks.in_memory import Ledger, logged, play
from cfo.people.model import Firm

FIRM = Firm(4, ["pricing"], None, stages.UNSUBSCRIBE, np.array([0] + [stages.EMAIL] * 4))


def best_schedule() -> float:
    """By local search on the true laws."""
    schedule, value, before = np.array([1, 1, 2, 2, 3, 3, 0] * 2), 0.0, -1.0
    while value > before:
        before = value
        for day, action in np.ndindex(stages.HORIZON, len(stages.ACTIONS)):
            tried = np.where(np.arange(stages.HORIZON) == day, action, schedule)
            if (found := stages.reward_of(lambda _, tried=tried: tried, 20_000)) > value:
                schedule, value = tried, found
    return stages.reward_of(lambda _: schedule)


def campaign(seed: int) -> None:
    """20,000 consumers of history, then 1,000 sign-ups a day for 30 days; a fit every third day."""

    def ledger(town: stages.Town) -> Ledger:
        return Ledger(town, stages.ACTIONS, ["size"], stages.HORIZON)

    def after(how: str, works: bool) -> float:
        before = stages.Town(400, 50, seed + 1000, prefix="h", works=works)
        past = logged(ledger(before), lambda: before.past_sending(how))
        town = stages.Town(1000, 30, seed, before.today, works=works)
        return play(ledger(town), FIRM, [past], seed, refit=3)["reward"]

    row("no email", stages.reward_of(lambda _: 0 * stages.DRIP))
    row("the drip", stages.reward_of(lambda _: stages.DRIP))
    row("the best fixed schedule", best_schedule())
    row("personal after the drip", after("drip", True))
    row("personal after targeted sending, where no email works", after("targeted", False))


def plan(seed: int, folder: Path) -> None:
    (folder / "cfo.toml").write_text(f"randomised = true\n{stages.SETTINGS}")
    log = stages.history(stages.Town(2000, 50, seed), "random")
    cfo.ingest(log, config=folder / "cfo.toml", workspace=folder)
    found = cfo.plan(workspace=folder)
    row("playbook", found.value_of("playbook").reward, "truly", stages.true_reward(found.playbook))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["campaign", "plan"])
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        campaign(given.seed) if given.what == "campaign" else plan(given.seed, Path(scratch))
