"""Varied firms, each from a seed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from cfo.demonstration.firms.firm import (
    LAWS,
    REWARDS,
    TIMINGS,
    TRACKING,
    Email,
    Firm,
    Law,
    OneOffTest,
    Reward,
    Timing,
)
from cfo.demonstration.firms.truth import true_reward

T = TypeVar("T")
_NAMES = ("guide", "proof", "offer", "news", "tips", "story")
_ATTRIBUTES = ((), ("source", "seats"), ("plan", "source", "seats"))
_STRENGTHS = (0.15, 0.25, 0.4, 0.6, 0.85, 1.2, 1.7, 2.4, 3.4)


def draw_firm(seed: int) -> Firm:
    """Its past sending is random. Consecutive seeds take the timings in turn."""
    rng = np.random.default_rng([seed, 1])

    def one_of(options: Sequence[T], *weights: float) -> T:
        shares = np.array(weights) / sum(weights) if weights else None
        return options[rng.choice(len(options), p=shares)]

    def between(low: float, high: float) -> float:
        """Uniform in the logarithm, to three digits."""
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")

    kind = one_of(LAWS, 4, 4, 2, 2, 2, 3, 3)
    horizon = one_of((1, 3, 7, 14, 30, 60), 2, 4, 7, 6, 1, 1)
    types, attributes = int(rng.integers(3 if kind == "stages" else 1, 7)), one_of(_ATTRIBUTES)
    plan_matters, conversion, worth = "plan" in attributes, between(0.02, 0.3), between(10, 500)
    effects = rng.normal(0.15, 0.45, (types, 1)) + plan_matters * rng.normal(0, 0.3, (types, 2))
    effects[-1 if kind == "discount" else rng.integers(types)] = rng.uniform(0.6, 1, 2)
    if not plan_matters:
        effects[:, 1] = effects[:, 0]
    shares = rng.dirichlet(np.full(types, 6), one_of((1, horizon)))
    rates = np.clip(rng.uniform(0.2, 0.65) + rng.normal(0, 0.08, (len(shares), 1)), 0.1, 0.8)
    hour = int(rng.integers(6, 22))
    firm = Firm(
        emails=tuple(
            Email(name, (float(solo), float(team)), between(0.001, 0.008))
            for name, (solo, team) in zip(_NAMES, effects.round(2), strict=False)
        ),
        seed=seed,
        signups=int(between(5000, 60_000)),
        signup_days=int(rng.integers(30, 90)) + 2 * horizon,
        is_cut_off=one_of((False, True)),
        horizon=horizon,
        conversion=conversion,
        first_visit=one_of((0.0, 0.1, 0.25, 0.4)),
        trend=round(rng.uniform(-2, 0.5) / max(horizon, 5), 3),
        keenness=between(0.4, 1.1),
        team_odds=between(0.5, 2.5) if plan_matters else 1.0,
        reading=between(0.25, 0.6),
        tracking=one_of(TRACKING, 2, 1, 1),
        prefetching=one_of((0.0, 0.0, 0.2, 0.5)),
        attributes=attributes,
        has_signal=one_of((False, True), 3, 1),
        timing=Timing(
            TIMINGS[seed % len(TIMINGS)],
            hour,
            (hour + int(rng.integers(4, 21))) % 24,
            one_of((0.05, 0.25, 1.0, 2.0)),
        ),
        law=Law(
            kind,
            lasting=one_of((0.0, 0.2, 0.5, 1.0)),
            kept=between(0.3, 0.85),
            repeat=between(0.25, 0.8),
            fatigue=one_of((0.0, 0.3, 1.0)),
            discount=between(0.1, 0.3),
        ),
        reward=Reward(
            one_of(REWARDS, 2, 2, 2, 2, 1, 1),
            worth,
            between(1, 3) if plan_matters else 1.0,
            between(0.3, 1),
            -round(worth * conversion / max(horizon, 7) * between(0.005, 0.06), 5),
            -round(worth * conversion * between(0.3, 3), 3),
        ),
        chances=tuple(map(tuple, np.hstack([1 - rates, rates * shares]).tolist())),
        drip=tuple((rng.integers(1, types + 1, horizon) * (np.arange(horizon) % 3 == 0)).tolist()),
    )
    return _with_gain(firm, between(1.2, 2.2))


def draw_ordinary_firm(seed: int) -> Firm:
    """A few hundred sign-ups a day, a drip that everyone got, and other mail beside it.

    Some also ran a one-off test, have a mail export that begins late, or bill after the horizon.
    """
    rng, firm = np.random.default_rng([seed, 2]), draw_firm(seed)
    horizon, dates = int(rng.choice([7, 14, 14, 30])), int(rng.integers(60, 150))
    firm = replace(
        firm,
        horizon=horizon,
        trend=firm.trend * max(firm.horizon, 5) / horizon,
        signups=dates * int(rng.integers(100, 400)),
        signup_days=dates,
        is_cut_off=True,
        sending="drip",
        chances=(),
        newsletter_weekdays=[(), (1,), (1, 4)][rng.integers(3)],
        has_cart_mail=bool(rng.random() < 0.6),
        export_begins=int(rng.integers(5, 25)) * bool(rng.random() < 0.3),
        billed_late=0.7 * bool(rng.random() < 0.15),
    )
    firm = _with_gain(replace(firm, drip=_drip(firm, rng)), rng.uniform(1.1, 1.8))
    if rng.random() < 0.3:
        day = int(rng.integers(min(horizon, 14)))
        action = int(rng.integers(1, len(firm.actions))) * (firm.drip_schedule[day] == 0)
        first = int(rng.integers(25, dates - 30))
        firm = replace(firm, test=OneOffTest(day, action, range(first, first + 28)))
    return firm


def _drip(firm: Firm, rng: np.random.Generator) -> tuple[int, ...]:
    """Each type once, from day 1. Half of the firms have left out those that do harm."""
    types = np.arange(1, len(firm.actions))
    if rng.random() < 0.5:
        helps = np.array([np.mean(email.effects) > 0 for email in firm.emails])
        types = types[helps]
    later = np.sort(rng.choice(np.arange(1, min(firm.horizon, 14)), len(types) - 1, replace=False))
    drip = np.zeros(firm.horizon, np.int64)
    drip[[0, *later]] = types
    return tuple(drip.tolist())


def sensible_schedule(firm: Firm) -> np.ndarray:
    """The helpful types in turn, best first, on 14 days at most. A search does a little better."""
    effects = np.array([np.mean(email.effects) for email in firm.emails])
    helpful = [1 + each for each in np.argsort(-effects) if effects[each] >= effects.max() / 3]
    if firm.law.kind == "stages":
        helpful = [1, 1, 2, 2, 2, 3, 3] if firm.horizon >= 7 else [1, 2, 2]
    days = np.arange(firm.horizon)
    return np.resize(helpful or [0], firm.horizon) * (days < 14)


def _with_gain(firm: Firm, ratio: float) -> Firm:
    """With effects so strong that a sensible schedule earns about `ratio` times no email."""
    if firm.law.kind == "nothing":
        return firm
    schedule, nearest, least_miss = sensible_schedule(firm), firm, np.inf
    for strength in _STRENGTHS[: 6 if firm.law.kind == "stages" else None]:
        tried = replace(firm, law=replace(firm.law, strength=strength))
        miss = true_reward(tried, schedule, 1500) / true_reward(tried, 0 * schedule, 1500) - ratio
        if abs(miss) < least_miss:
            nearest, least_miss = tried, abs(miss)
        if miss > 0:
            break
    return nearest
