"""Build the synthetic world that cfo uses when it has no logs. It has the paper's funnel.

A promotion always sells best on the day, but each one cheapens the next. Awareness emails make
people open the ROI email, and a promotion after an ROI click sells far better than a cold one.
"""

import numpy as np

from cfo.mdp.funnel import OUTCOMES, Funnel
from cfo.mdp.world import Layout, World

PAPER_FUNNEL = Funnel(("awareness", "promotional", "roi", "features"), ("awareness", "roi"), 14)


def _chance(logit: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-logit))


def demo_world() -> World:
    layout = Layout.of_funnel(PAPER_FUNNEL)
    # Each state column has the shape (state, 1) and each action is a one-hot row, so that every
    # expression below has the shape (state, action). The coefficients are invented.
    x = {column.name: column.to_numpy()[:, None].astype(float) for column in layout.states}
    none, awareness, promotional, roi, features = np.eye(5)
    fatigue = sum(
        x[f"received_{name}"] * np.eye(5)[number]
        for number, name in enumerate(PAPER_FUNNEL.types, 1)
    )
    interest = (
        0.3 * x["opened_awareness"]
        + 0.3 * x["clicked_awareness"]
        + 0.5 * x["opened_roi"]
        + 0.8 * x["clicked_roi"]
        + 0.5 * x["opened_features"]
    )
    converts = _chance(
        -6.3
        - 0.06 * (x["day"] - 1)
        + interest * (1 + 0.5 * promotional)
        + 1.3 * promotional
        + 0.3 * (roi + features)
        - x["received_promotional"] * (0.1 + 0.35 * promotional)
    )
    opens = (1 - none) * _chance(
        -0.4 * awareness
        - 1.3 * promotional
        + (-1.4 + 1.2 * x["opened_awareness"]) * roi
        + (-1.0 + 0.6 * x["opened_roi"]) * features
        - 0.25 * fatigue
        - 0.03 * (x["day"] - 1)
    )
    clicks = (awareness + roi) * _chance(-1.1 + 0.9 * x["clicked_awareness"] * roi)
    chances = np.zeros((*layout.shape, len(OUTCOMES)))
    chances[..., :4] = np.stack([1 - opens, opens * (1 - clicks), opens * clicks, converts], -1)
    chances[..., :3] *= (1 - converts)[..., None]
    return World.of_outcomes(layout, chances)
