"""Who is due for a decision. A send list, the outbox and the demo differ in this alone."""

import datetime

import polars as pl

from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.morning import Morning, read_morning
from cfo.campaign.deciding.opt_outs import check_opt_outs_are_known
from cfo.campaign.deciding.policies import policy_named
from cfo.campaign.deciding.policies.policy import Policy


class Occasion:
    """As it stands, that of a send list: everyone whose path is open on the date is due at once."""

    def __init__(self, campaign: Campaign, date: datetime.date, algo: str, seed: int) -> None:
        self.campaign, self.date, self.algo, self.seed = campaign, date, algo, seed
        self.kind = policy_named(algo, campaign)

    def read(self, force: bool) -> Morning:
        """The open paths, once it is sure that no opt-outs are missing."""
        campaign, date = self.campaign, self.date
        check_opt_outs_are_known(campaign, date, force)
        return read_morning(campaign, date, self.seed, self.kind.queries(campaign, date))

    def waiting(self, morning: Morning) -> pl.DataFrame:
        """Those who are yet to get the date's decision."""
        return morning.on_their_way.filter(pl.col("action").is_null())

    def due(self, morning: Morning, waiting: pl.DataFrame) -> tuple[pl.DataFrame, Policy | None]:
        """Those of them who get it now. The policy is built only if there are any."""
        return waiting, self.kind(self.algo, self.campaign, morning) if waiting.height else None
