"""Worlds to measure on: reference tables from a folder, and synthetic ones of other makes."""

from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from cfo.algorithms.pooling.dichotomies import outcome_chances
from cfo.algorithms.pooling.regression import sigmoid
from cfo.mdp.funnel import Funnel
from cfo.mdp.solve import solve
from cfo.mdp.table import read_world
from cfo.mdp.world import Layout, World
from cfo.sim.demo_world import PAPER_FUNNEL, demo_world


def reference_worlds(folder: Path) -> dict[str, World]:
    return {file.stem: read_world(file) for file in sorted(folder.glob("*.parquet"))}


def random_world(
    seed: int,
    funnel: Funnel = PAPER_FUNNEL,
    optimum: float = 0.15,
    smooth: float = 1.0,
    rules: int = 0,
    noise: float = 0.0,
) -> World:
    """Logits are linear effects, plus `rules` if-then bumps on three conditions, plus noise."""
    generator, layout = np.random.default_rng(seed), Layout.of_funnel(funnel)
    assert layout.space is not None
    x = layout.states.to_numpy().astype(float)
    x /= x.max(axis=0)
    states, actions = layout.shape
    engaged = np.array([name.startswith(("opened", "clicked")) for name in layout.states.columns])

    def logits(size: float, warmth: float) -> np.ndarray:
        slopes = generator.normal(warmth * engaged, 0.4)[:, None]
        slopes = slopes + generator.normal(0, 0.4, (x.shape[1], actions))
        total = smooth * (x @ slopes) + generator.normal(0, 0.5, actions)
        for _ in range(rules):
            columns = generator.choice(x.shape[1], 2, replace=False)
            holds = ((x[:, columns] > generator.random(2)) == (generator.random(2) < 0.6)).all(
                axis=1
            )
            total += np.outer(holds, generator.random(actions) < 0.4) * generator.normal(0, 0.8)
        return size * (total + generator.normal(0, noise, (states, actions)))

    possible = layout.space.possible
    converts = logits(1.0, 0.5)
    answers = {
        "open": sigmoid(logits(0.6, 0.3) - 1) * possible[:, 1],
        "click": sigmoid(logits(0.6, 0.2) - 1.2) * possible[:, 2],
        "unsubscribe": sigmoid(logits(0.6, -0.3) - 5.5 + 2 * possible[:, 1]) * possible[:, 4],
    }

    def at(level: float) -> World:
        chances = outcome_chances(answers | {"convert": sigmoid(converts + level)})
        return World.of_outcomes(layout, chances)

    return at(brentq(lambda level: solve(at(level)).conversion - optimum, -20, 3, xtol=1e-3))


def other_worlds() -> dict[str, World]:
    leaving = Funnel(("a", "b", "c"), ("a", "b", "c"), 21, unsubscribes=True)
    return {
        "demo": demo_world(),
        "rules": random_world(1, smooth=0.3, rules=30),
        "noisy": random_world(2, smooth=0.6, noise=0.6, optimum=0.1),
        "leaving": random_world(3, leaving, rules=6, optimum=0.08),
        "short": random_world(4, Funnel(("a", "b"), ("a",), 5), rules=4, optimum=0.05),
    }


def fresh_worlds() -> dict[str, World]:
    """Return three worlds in the paper's funnel that nothing was tuned on."""
    return {
        "smooth": random_world(101),
        "rules": random_world(102, smooth=0.3, rules=30),
        "noisy": random_world(103, smooth=0.6, noise=0.6, optimum=0.1),
    }
