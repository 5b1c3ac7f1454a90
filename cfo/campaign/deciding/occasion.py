"""Who is due for a decision. A send list, the outbox and the demo differ in this alone."""

import datetime
from dataclasses import replace
from functools import cached_property

import polars as pl

from cfo.campaign import ledger
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.morning import Morning, read_morning
from cfo.campaign.deciding.opt_outs import check_opt_outs_are_known
from cfo.campaign.deciding.policies import policy_named
from cfo.campaign.deciding.policies.policy import Policy, emails_by_day
from cfo.store.ledger import StoredTest


class Occasion:
    """As it stands, that of a send list: everyone whose path is open on the date is due at once."""

    def __init__(self, campaign: Campaign, date: datetime.date, algo: str, seed: int) -> None:
        self.campaign, self.date, self.algo, self.seed = campaign, date, algo, seed
        self.kind = policy_named(algo, campaign)

    @cached_property
    def test(self) -> StoredTest:
        """The test that this date's decisions are of. It is stored only with the first of them."""
        campaign, live, config = self.campaign, self.campaign.live, self.campaign.logs.config
        sending = {"learner": self.kind.sending(campaign, self.algo)}
        if live.current and live.schedule:
            sending["current"] = emails_by_day(campaign, campaign.schedule(live.schedule))
        start: object = config.start
        if config.journey:
            start = [
                config.journey.after,
                config.journey.days,
                *filter(None, [config.journey.hours]),
            ]
        journey = [start, sorted(campaign.logs.funnel.types)]
        return ledger.in_force(campaign.tests, self.algo, sending, self.date, journey, live)

    def with_draws(self, morning: Morning) -> Morning:
        """Return the morning with each person's group and random numbers, from sql/ledger/draws.sql."""
        live = self.campaign.live
        draws = self.campaign.sql.frame(
            "ledger/draws",
            drawn_for=morning.people.select("consumer_id"),
            salt=self.test.salt,
            seed=self.seed,
            date=self.date,
            holdout=live.holdout,
            current=live.current,
            random=live.random,
        )
        people = morning.people.join(draws, "consumer_id", "left", maintain_order="left")
        return replace(morning, people=people)

    def read(self, force: bool) -> Morning:
        """The open paths, once it is sure that no opt-outs are missing."""
        campaign, date = self.campaign, self.date
        check_opt_outs_are_known(campaign, date, force)
        return read_morning(campaign, date, self.seed, self.kind.queries(campaign, date))

    def waiting(self, morning: Morning) -> pl.DataFrame:
        """Those who are yet to get the date's decision."""
        people, logs = morning.on_their_way.filter(pl.col("action").is_null()), self.campaign.logs
        if logs.config.journey and logs.config.journey.hours and morning.now is None:
            # A list is mailed at once, and the hours of the others are not over.
            return people.filter(pl.col("started_at") <= logs.context.now)
        return people

    def due(self, morning: Morning, waiting: pl.DataFrame) -> tuple[pl.DataFrame, Policy | None]:
        """Those of them who get it now. The policy is built only if there are any."""
        return waiting, self.kind(self.algo, self.campaign, morning) if waiting.height else None
