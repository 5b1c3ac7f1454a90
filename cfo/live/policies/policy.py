"""What decide and explain ask of a way of choosing emails."""

import datetime
from abc import ABC, abstractmethod

import numpy as np
import polars as pl

from cfo.live.campaign import Campaign, Queries
from cfo.live.morning import Morning


class Policy(ABC):
    """A policy on one morning. It is built from the log alone, and keeps nothing between days."""

    @classmethod
    def queries(cls, campaign: Campaign, date: datetime.date) -> Queries:
        """What it needs to know of the log. The answers come with the morning."""
        return {}

    def __init__(self, name: str, campaign: Campaign, morning: Morning) -> None:
        self.name, self.campaign, self.morning = name, campaign, morning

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
