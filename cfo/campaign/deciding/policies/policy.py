"""What decide and explain ask of a way of choosing emails."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.deciding.fit_cache import Arrays, kept
from cfo.campaign.deciding.morning import Morning, read_morning


def emails_by_day(campaign: Campaign, calendar: np.ndarray) -> dict[int, str]:
    """Return a calendar's emails by name, with `always` and within the limits of [live]."""
    actions, written = campaign.logs.funnel.actions, campaign.rules.written(calendar)
    return {day: actions[action] for day, action in enumerate(written, 1) if action}


class Policy(ABC):
    """A policy on one morning. It is built from the log alone, and keeps nothing between days."""

    groups: tuple[str, ...] = ("learner",)  # for which it chooses

    @classmethod
    def queries(cls, campaign: Campaign, date: datetime.date) -> Queries:
        """What it needs to know of the log. The answers come with the morning."""
        return {}

    @classmethod
    def queries_of_open(cls, campaign: Campaign, date: datetime.date) -> Queries:
        """What it needs to know of the open paths, on a morning that is not whole."""
        return {}

    @classmethod
    def sending(cls, campaign: Campaign, name: str) -> Any:
        """Return what its groups get, as far as that is fixed. A change to it begins a new test."""
        return emails_by_day(campaign, campaign.rules.always)

    def _kept(self, learn: Callable[[Morning], Arrays]) -> Arrays:
        """What `learn` makes of the whole log, which is read only if no earlier run has done so."""
        campaign, date, seed = self.campaign, self.morning.date, self.morning.seed
        return kept(
            campaign,
            self.morning,
            self.name,
            lambda: learn(read_morning(campaign, date, seed, self.queries(campaign, date))),
        )

    def __init__(self, name: str, campaign: Campaign, morning: Morning) -> None:
        self.name, self.campaign, self.morning = name, campaign, morning

    def regrouped(self, people: pl.DataFrame) -> pl.DataFrame:
        """The people, each in the group that they have under this policy."""
        return people

    @abstractmethod
    def states(self, people: pl.DataFrame) -> np.ndarray:
        """A number for each of these rows of `Morning.people`; equal ones are treated alike."""

    @abstractmethod
    def describe(self, states: np.ndarray) -> pl.Series:
        """Each state in words."""

    @abstractmethod
    def chances(self, states: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """[row, action]: the chance of choosing it among those allowed."""

    @abstractmethod
    def beliefs(self, states: np.ndarray, allowed: np.ndarray) -> dict[str, np.ndarray]:
        """`mean`, `low`, `high` (95%) and `p_best` of its value, each per [row, action]."""

    def reasons(self, state: int, action: int) -> list[str]:
        """The facts about a person that bear most on this action."""
        return []
