"""`personal` and `plan` on synthetic people in hidden stages, which the model does not assume.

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
from benchmarks.common import row
from benchmarks.in_memory import Ledger, logged, play
from cfo.people.model import Firm
from cfo.sim.firms.events import Town, history
from cfo.sim.firms.staged import STAGED, staged_firm
from cfo.sim.firms.truth import best_schedule, playbook_reward, true_reward

FIRM = Firm(
    4, ["pricing"], None, STAGED.reward.unsubscribe, np.array([0] + [STAGED.reward.email] * 4)
)


def campaign(seed: int) -> None:
    """20,000 consumers of history, then 1,000 sign-ups a day for 30 days; a fit every third day."""

    def ledger(town: Town) -> Ledger:
        return Ledger(town, STAGED.actions, STAGED.attributes, STAGED.horizon)

    def after(how: str, works: bool) -> float:
        before = Town(staged_firm(400, 50, seed + 1000, how, works))
        past = logged(ledger(before), before.people.past_sending)
        town = Town(staged_firm(1000, 30, seed, how, works), before.today)
        return play(ledger(town), FIRM, [past], seed, refit=3)["reward"]

    best, nothing = best_schedule(STAGED, [1, 1, 2, 2, 3, 3, 0] * 2, 20_000), [0] * STAGED.horizon
    row("no email", true_reward(STAGED, nothing))
    row("the drip", true_reward(STAGED, STAGED.drip_schedule))
    row("the best fixed schedule", true_reward(STAGED, best))
    row("personal after the drip", after("drip", True))
    row("no email, where no email works", true_reward(staged_firm(1, 1, 0, "drip", False), nothing))
    row("personal after targeted sending, where no email works", after("targeted", False))


def plan(seed: int, folder: Path) -> None:
    firm = staged_firm(2000, 50, seed, "random")
    (folder / "cfo.toml").write_text(firm.settings())
    cfo.ingest(history(firm), config=folder / "cfo.toml", workspace=folder)
    found = cfo.plan(workspace=folder)
    row(
        "playbook",
        found.value_of("playbook").reward,
        "truly",
        playbook_reward(firm, found.playbook),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["campaign", "plan"])
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        campaign(given.seed) if given.what == "campaign" else plan(given.seed, Path(scratch))
