"""Define the policies that follow a calendar, which has one action for each day of a person's path.

`Scheduled` follows a schedule in cfo.toml. `Audit` follows the firm's own drip, but withholds each
email at random, to measure it. `Playbook` follows the latest `cfo plan`, which has a calendar for
each segment of people. An email that is blocked on its day is skipped, and not sent later.
"""

import datetime
from typing import Any

import numpy as np
import polars as pl

from cfo.base.errors import CfoError, require
from cfo.base.names import NO_ADVICE
from cfo.base.progress import log
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.deciding.morning import Morning
from cfo.campaign.deciding.policies.policy import Policy, emails_by_day
from cfo.campaign.known_people import known_people, people_queries
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.planning.segments import meets
from cfo.store import notes
from cfo.store.plans import Plan, Segment


def following(actions: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Return propensities of 1 for each row's action or, if that is not allowed, for sending nothing.

    `allowed` and the result have the shape (row, action).
    """
    is_allowed = allowed[np.arange(len(actions)), actions]
    return np.eye(allowed.shape[1])[np.where(is_allowed, actions, 0)]


def calendar_days(people: pl.DataFrame) -> np.ndarray:
    """Return the day of the calendar, from 0, that applies to each person today.

    Someone who `is_late` missed their first day, and gets that day's email now.
    """
    return np.where(people["is_late"], 0, people["day"].to_numpy().astype(np.int64) - 1)


class Scheduled(Policy):
    """This policy follows a schedule of cfo.toml. A state is `segment * horizon + day`, both from 0."""

    def __init__(self, name: str, campaign: Campaign, morning: Morning) -> None:
        super().__init__(name, campaign, morning)
        self.calendars = self._calendars()
        self.horizon = campaign.logs.funnel.horizon

    @classmethod
    def sending(cls, campaign: Campaign, name: str) -> Any:
        return emails_by_day(campaign, campaign.schedule(name))

    def _calendars(self) -> np.ndarray:
        """Return the actions, with the shape (segment, day). A schedule has one segment."""
        return self.campaign.schedule(self.name)[None]

    def states(self, people: pl.DataFrame) -> np.ndarray:
        return calendar_days(people)

    def describe(self, states: np.ndarray) -> pl.Series:
        day = "day=" + pl.Series(states % self.horizon + 1).cast(pl.String)
        segment = ", segment=" + pl.Series(states // self.horizon + 1).cast(pl.String)
        return day + segment if len(self.calendars) > 1 else day

    def propensities(self, states: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        return following(self.calendars.ravel()[states], allowed)

    def beliefs(self, states: np.ndarray, allowed: np.ndarray) -> dict[str, np.ndarray]:
        return dict.fromkeys(("mean", "low", "high", "p_best"), np.full(allowed.shape, np.nan))


class Audit(Scheduled):
    """This policy follows the firm's own schedule, and sends each email with a probability of a half."""

    # It takes over the group `random`, which would get emails that the drip does not send.
    groups = ("learner", "random")

    @classmethod
    def sending(cls, campaign: Campaign, name: str) -> Any:
        require(
            campaign.live.schedule,
            "--algo audit follows your own drip. Write it under [schedules.drip] in cfo.toml, as "
            '`cfo plan` prints it, and add schedule = "drip" under [live].',
        )
        return super().sending(campaign, campaign.live.schedule or "")

    def _calendars(self) -> np.ndarray:
        """Return the schedule without the emails that the caps would stop if all others were sent.

        Otherwise withholding one email could make room for another, and blur the effects of both.
        """
        campaign = self.campaign
        return campaign.rules.written(campaign.schedule(campaign.live.schedule or ""))[None]

    def regrouped(self, people: pl.DataFrame) -> pl.DataFrame:
        """Put newcomers who were drawn as `random` into `learner`. A stored group never changes."""
        # `was_grouped` says that a person's group is stored already.
        merged = pl.col("group").replace("random", "learner")
        return people.with_columns(group=pl.when("was_grouped").then("group").otherwise(merged))

    def propensities(self, states: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        send_nothing = following(np.zeros_like(states), allowed)
        return (super().propensities(states, allowed) + send_nothing) / 2


class Playbook(Scheduled):
    """This policy follows the playbook of the latest `cfo plan`, with a calendar for each segment."""

    @classmethod
    def queries(cls, campaign: Campaign, date: datetime.date) -> Queries:
        if _stored_plan(campaign).advice == NO_ADVICE:
            log.warning(
                "The playbook is empty only because the logs show too little, so it stops your "
                "emails for no reason. Use --algo personal, or a schedule's name."
            )
        # It fits nothing, so it asks for the open paths and no sample of the others.
        return people_queries(campaign, date, scale=0)

    queries_of_open = queries

    @classmethod
    def sending(cls, campaign: Campaign, name: str) -> Any:
        return {
            each.rule: emails_by_day(campaign, _calendar_of(campaign, each))
            for each in _stored_plan(campaign).playbook
        }

    def _calendars(self) -> np.ndarray:
        self.segments = _stored_plan(self.campaign).playbook
        return np.array([_calendar_of(self.campaign, each) for each in self.segments])

    def paths_of(self, people: pl.DataFrame) -> Paths:
        """Return these people's paths, with the attributes that decide their segment."""
        known = known_people(self.campaign, self.morning.answers, self.morning.date)
        return known.open[known.open_ids.search_sorted(people["consumer_id"]).to_numpy()]

    def states(self, people: pl.DataFrame) -> np.ndarray:
        paths = self.paths_of(people)
        is_in_segment = [meets(each.conditions, paths) for each in self.segments]
        return np.argmax(is_in_segment, axis=0) * self.horizon + super().states(people)


def _calendar_of(campaign: Campaign, segment: Segment) -> np.ndarray:
    return np.array([campaign.logs.funnel.actions.index(name) for name in segment.actions])


def can_follow(campaign: Campaign, plan: Plan) -> bool:
    """Return whether the plan's playbook fits the present horizon, email types and attributes."""
    funnel, attributes = campaign.logs.funnel, set(campaign.logs.config.attributes)
    return plan.has_funnel and all(
        len(segment.actions) == funnel.horizon
        and set(segment.actions) <= set(funnel.actions)
        and {each.attribute for each in segment.conditions} <= attributes
        for segment in plan.playbook
    )


def _stored_plan(campaign: Campaign) -> Plan:
    if (plan := notes.PLAN.read(campaign.store)) is None:
        raise CfoError(f"{campaign.store.name} has no playbook yet. Run `cfo plan` first.")
    require(
        can_follow(campaign, plan),
        "The horizon, types or attributes have changed since the playbook was made. Run `cfo plan`.",
    )
    return plan
