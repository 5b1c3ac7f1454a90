"""Define `Policy`: what `cfo decide`, `cfo run` and `cfo explain` ask of a way of choosing emails.

A policy puts each person into a state, and gives the propensity (the probability of being chosen)
of each action in each state. `draw.py` does the drawing. A policy is built for one `Morning`, which
holds everyone in the drip as known when a date began, and the answers to the policy's own queries.
"""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.deciding.fit_cache import Arrays, cached_fit
from cfo.campaign.deciding.morning import Morning, read_morning


def emails_by_day(campaign: Campaign, calendar: np.ndarray) -> dict[int, str]:
    """Return a calendar's emails by name, with `always` and within the limits of [live]."""
    actions, written = campaign.logs.funnel.actions, campaign.rules.written(calendar)
    return {day: actions[action] for day, action in enumerate(written, 1) if action}


class Policy(ABC):
    """A policy chooses emails on one date. It is built from the log, and keeps nothing between dates."""

    groups: tuple[str, ...] = ("learner",)  # the groups of the live test whose emails it chooses

    def __init__(self, name: str, campaign: Campaign, morning: Morning) -> None:
        self.name = name
        self.campaign = campaign
        self.morning = morning

    @classmethod
    def queries(cls, campaign: Campaign, date: datetime.date) -> Queries:
        """Return the queries that it needs of the whole log. Their rows come in `Morning.answers`."""
        return {}

    @classmethod
    def queries_of_open(cls, campaign: Campaign, date: datetime.date) -> Queries:
        """Return the queries that it needs when only the open paths are read, as in `cfo run`."""
        return {}

    @classmethod
    def sending(cls, campaign: Campaign, name: str) -> Any:
        """Return what its groups get, as far as that is fixed. A change to it begins a new test."""
        return emails_by_day(campaign, campaign.rules.always)

    def _kept(self, learn: Callable[[Morning], Arrays]) -> Arrays:
        """Return what `learn` fits on the whole log. An earlier run's fit is reused if it is valid."""
        campaign, date, seed = self.campaign, self.morning.date, self.morning.seed

        def read_and_learn() -> Arrays:
            return learn(read_morning(campaign, date, seed, self.queries(campaign, date)))

        return cached_fit(campaign, self.morning, self.name, read_and_learn)

    def regrouped(self, people: pl.DataFrame) -> pl.DataFrame:
        """Return the people, with `group` changed where this policy merges one group into another."""
        return people

    @abstractmethod
    def states(self, people: pl.DataFrame) -> np.ndarray:
        """Return a number for each of these rows of `Morning.people`. Equal numbers are treated alike."""

    @abstractmethod
    def describe(self, states: np.ndarray) -> pl.Series:
        """Return each state in words, which are stored with the decision."""

    @abstractmethod
    def propensities(self, states: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """Return the probability of choosing each action in each state, among those `allowed`.

        `allowed` and the result have the shape (state, action).
        """

    @abstractmethod
    def beliefs(self, states: np.ndarray, allowed: np.ndarray) -> dict[str, np.ndarray]:
        """Return the policy's estimate of each action's value, as arrays with the shape (state, action).

        The keys are `mean`, `low` and `high` (a 95% interval), and `p_best`.
        """

    def reasons(self, state: int, action: int) -> list[str]:
        """Return, in words, what about the person in this state bears most on this action."""
        return []
