"""Synthetic people who pass through hidden stages, so that order and reaction matter.

Nothing here is additive, as cfo's model is. An opened `guide` moves a browser on to comparing, and an
opened `proof` moves a comparer on to deciding; out of turn they do nothing. An opened `offer` makes
a decider buy for two days at 15% off, and sends anyone else back a stage. `news` does nothing.
People slip back, deciders visit the pricing page, and amounts have a Pareto tail.
"""

import datetime
from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from cfo.people.paths import Paths
from cfo.people.segments import meets
from cfo.store.plans import Segment

HORIZON, FIRST_DATE = 14, datetime.date(2025, 3, 3)
ACTIONS = ["none", "guide", "proof", "offer", "news"]
GUIDE, PROOF, OFFER = 1, 2, 3
EMAIL, UNSUBSCRIBE = -0.02, -10.0
BUYING = np.array([0.0015, 0.004, 0.012])  # a day, by stage
DRIP = np.array([1, 0, 4, 0, 0, 3, 0, 0, 2, 0, 0, 0, 0, 0])
SETTINGS = f"""attributes = ["size"]
signals.pricing = "pricing_view"
reward = {{ conversion = "amount", unsubscribe = {UNSUBSCRIBE}, email = {EMAIL} }}
types = {{ guide = "guide", proof = "proof", offer = "offer", news = "news" }}
"""


class Town:
    """`per_day` sign up on each of `days` days. Each day, call `signups` and then `live`."""

    def __init__(
        self,
        per_day: int,
        days: int,
        seed: int,
        today: int = 0,
        prefix: str = "p",
        works: bool = True,
    ) -> None:
        self.luck, self.today, self.works = np.random.default_rng(seed), today, works
        self.born, self.last = today + np.arange(days).repeat(per_day), today + days + HORIZON - 1
        count = len(self.born)
        self.ids = prefix + pl.Series(np.arange(count)).cast(pl.String)
        self.is_large = self.luck.random(count) < 0.25
        self.reading = self.luck.beta(2, 2.5, count)
        self.stage = self.luck.binomial(2, 0.05 + 0.3 * self.reading)
        self.price = np.where(self.is_large, 120, 40) * (1 + self.luck.pareto(2.5, count))
        self.bought, self.left = np.zeros(count, bool), np.zeros(count, bool)
        self.offer_until, self.earned = np.zeros(count, int), np.zeros(count)

    @property
    def done(self) -> bool:
        return self.today >= self.last

    @property
    def date(self) -> datetime.date:
        return FIRST_DATE + datetime.timedelta(self.today)

    @property
    def day(self) -> np.ndarray:
        return self.today - self.born

    @property
    def reachable(self) -> np.ndarray:
        return (self.day >= 0) & (self.day < HORIZON) & ~self.bought & ~self.left

    def _rows(self, who: np.ndarray, hour: int, event: str, **columns: np.ndarray) -> pl.DataFrame:
        rows = pl.DataFrame({"consumer_id": self.ids, **columns}).filter(who)
        return rows.with_columns(timestamp=pl.lit(f"{self.date} {hour:02}:00"), event=pl.lit(event))

    def signups(self) -> pl.DataFrame:
        return self._rows(
            self.day == 0, 5, "signup", size=np.where(self.is_large, "large", "small")
        )

    def live(self, actions: np.ndarray) -> pl.DataFrame:
        def happens(chance: object) -> np.ndarray:
            return self.luck.random(len(actions)) < chance

        here, actions = (
            (self.day >= 0) & (self.day < HORIZON) & ~self.bought,
            actions * self.reachable,
        )
        opened = (actions > 0) & happens(self.reading)
        in_turn = opened & (actions == self.stage + 1)
        clicked = opened & happens(np.where(in_turn, 0.5, 0.05))
        if self.works:
            self.offer_until[in_turn & (actions == OFFER)] = self.today + 2
            self.stage += in_turn & (actions != OFFER) & (clicked | happens(0.4))
            self.stage -= opened & ~in_turn & (actions == OFFER) & (self.stage > 0)
        self.stage -= here & (self.stage > 0) & happens(0.05)
        has_offer = self.today < self.offer_until
        chance = here * BUYING[self.stage] * np.where(has_offer, 4, 1)
        amount, leaving = self.price * np.where(has_offer, 0.85, 1), 0.004 * (actions > 0)
        self.earned += chance * amount + EMAIL * (actions > 0) + UNSUBSCRIBE * leaving
        buys, leaves, types = happens(chance), happens(leaving), np.array(ACTIONS)[actions]
        self.bought |= buys
        self.left |= leaves
        rows = [
            self._rows(actions > 0, 9, "sent", email_type=types),
            self._rows(opened, 11, "open", email_type=types),
            self._rows(clicked, 12, "click", email_type=types),
            self._rows(here & happens(np.where(self.stage == 2, 0.3, 0.01)), 13, "pricing_view"),
            self._rows(leaves, 14, "unsubscribe"),
            self._rows(buys, 15, "convert", amount=amount.round(2)),
        ]
        self.today += 1
        return pl.concat(rows, how="diagonal")

    def results(self) -> dict[str, float]:
        """Expected along each path, which is far less noisy than what happened."""
        return {"reward": float(self.earned.mean())}

    def past_sending(self, how: str) -> np.ndarray:
        """`random`, `drip`, or `targeted`: the drip, and `news` to those who are deciding."""
        if how == "random":
            return self.luck.integers(1, 5, len(self.born)) * (
                self.luck.random(len(self.born)) < 0.4
            )
        drip = DRIP[self.day.clip(0, HORIZON - 1)]
        return np.where((how == "targeted") & (self.stage == 2) & (drip == 0), 4, drip)


def history(town: Town, how: str) -> pl.DataFrame:
    days = []
    while not town.done:
        days += [town.signups(), town.live(town.past_sending(how))]
    return pl.concat(days, how="diagonal")


def reward_of(schedules: Callable[[Town], np.ndarray], people: int = 100_000) -> float:
    """`schedules` gives an action for each [person, day], or for each day."""
    town = Town(people, 1, 0)
    for actions in np.broadcast_to(schedules(town), (people, HORIZON)).T:
        town.live(actions)
    return town.results()["reward"]


def true_reward(playbook: Sequence[Segment]) -> float:
    def schedules(town: Town) -> np.ndarray:
        people = Paths.blank(town.signups(), town.born, 1, 0)
        calendars = np.array([[ACTIONS.index(name) for name in each.actions] for each in playbook])
        return calendars[np.argmax([meets(each.conditions, people) for each in playbook], axis=0)]

    return reward_of(schedules)
