"""Say who is due for a decision, on which date, and under which policy and test.

An `Occasion` is one request for decisions, which `draft.py` then makes. The class here serves a
send list, for which everyone in the drip is due at once. `cfo run` and the demo subclass it, to
change who is due. A `Morning` is everyone in the drip, as known when the date began.
"""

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
    """An occasion holds the date, the policy's name (`algo`) and the seed of some decisions."""

    def __init__(self, campaign: Campaign, date: datetime.date, algo: str, seed: int) -> None:
        self.campaign = campaign
        self.date = date
        self.algo = algo
        self.seed = seed
        self.kind = policy_named(algo, campaign)  # the policy's class

    @cached_property
    def test(self) -> StoredTest:
        """Return the live test that these decisions belong to. It is stored only together with them."""
        campaign, live, config = self.campaign, self.campaign.live, self.campaign.logs.config
        # This says what each group is sent. If that changes, a new test begins.
        sending = {"learner": self.kind.sending(campaign, self.algo)}
        if live.current and live.schedule:
            sending["current"] = emails_by_day(campaign, campaign.schedule(live.schedule))
        # How paths start and which types there are tell this campaign from the firm's others. This
        # goes into the salt, which is hashed with a person's id to draw their group, so its form must
        # never change.
        start: object = config.start
        if config.journey and config.journey.hours:
            start = [config.journey.after, config.journey.days, config.journey.hours]
        elif config.journey:
            start = [config.journey.after, config.journey.days]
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
        """Read the people in the drip. Raise `CfoError` if opt-outs may be missing, unless `force`."""
        campaign, date = self.campaign, self.date
        check_opt_outs_are_known(campaign, date, force)
        return read_morning(campaign, date, self.seed, self.kind.queries(campaign, date))

    def waiting(self, morning: Morning) -> pl.DataFrame:
        """Return the people who have no decision for the date yet."""
        logs = self.campaign.logs
        people = morning.on_their_way.filter(pl.col("action").is_null())
        if logs.config.journey and logs.config.journey.hours and morning.is_for_send_list:
            # This journey starts some hours after an event. A list is mailed at once, so it leaves
            # out those whose hours are not over.
            return people.filter(pl.col("started_at") <= logs.context.now)
        return people

    def due(self, morning: Morning, waiting: pl.DataFrame) -> tuple[pl.DataFrame, Policy | None]:
        """Return those of `waiting` who get their decision now, and the policy that makes it.

        The policy is None if nobody is due, since building one may mean fitting a model.
        """
        policy = self.kind(self.algo, self.campaign, morning) if waiting.height else None
        return waiting, policy
