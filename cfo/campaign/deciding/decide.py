"""Each morning's send list."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from cfo.base.files.bucket import Location
from cfo.base.progress import log
from cfo.campaign import constraints
from cfo.campaign.campaign import Campaign, groups_of
from cfo.campaign.deciding.draft import draft
from cfo.campaign.deciding.occasion import Occasion
from cfo.campaign.deciding.policies import policy_named
from cfo.campaign.deciding.policies.fixed import Scheduled
from cfo.campaign.deciding.repeats import comes_after_an_email
from cfo.campaign.recipients import with_addresses
from cfo.mdp.funnel import NO_EMAIL

_ENOUGH_TO_TELL = 20  # people
_MANY_MISSED = 0.2


@dataclass(frozen=True)
class DecideResult:
    date: datetime.date
    algo: str
    consumers: int
    new: int  # decided by this run; the others were stored by an earlier one
    dropped: int  # decided earlier, and since converted, unsubscribed, bounced or suppressed
    actions: dict[str, int]
    groups: dict[str, int]
    barred: dict[str, int]  # of the new ones, those who could get no email at all, by the reason
    sends: pl.DataFrame = field(repr=False)  # the send list
    file: Location | None = None
    table: str | None = None


def decide_for(occasion: Occasion, force: bool, dismiss: bool) -> DecideResult:
    """Keep what was decided for the date already, and draw for the rest."""
    campaign, date, algo = occasion.campaign, occasion.date, occasion.algo
    drawn = draft(occasion, force, dismiss)
    drawn.keep(force)
    due, fresh = drawn.morning.on_their_way, drawn.people
    listed, barred = _still_standing(campaign, due, date), dict[str, int]()
    if fresh.height:
        reasons = fresh.filter(pl.col("barred_by") != "")["barred_by"].value_counts()
        barred = dict(reasons.sort("barred_by").rows())
        listed = pl.concat([listed, fresh.select(listed.columns)], how="vertical_relaxed")
    dropped = _withdraw_the_rest(campaign, date, listed)
    listed = with_addresses(campaign, _not_handed_over(campaign, date, listed))
    logs = campaign.logs
    has_addresses = (
        any("email" in load.identities for load in logs.loads) or logs.context.names.height
    )
    sends = listed.sort("consumer_id").select(
        pl.col("spelling").alias("consumer_id"),
        pl.lit(date).alias("date"),
        "day",
        "action",
        "probability",
        "group",
        *([pl.col("address").alias("email")] if has_addresses else []),
    )
    _warn_of_a_wrong_date(campaign, date, due.height, fresh.height)
    doubts = *heavy_mailing(campaign, algo, sends), *_missed_first_days(campaign, date, fresh)
    for doubt in (*drawn.cautions, *drawn.notices, *doubts, *campaign.logs.ingested.lasting_doubts):
        log.warning(doubt)
    actions, groups = (dict(sends[name].value_counts().iter_rows()) for name in ("action", "group"))
    return DecideResult(
        date,
        algo,
        consumers=sends.height,
        new=fresh.height,
        dropped=dropped,
        actions={name: actions.get(name, 0) for name in campaign.logs.funnel.actions}
        | dict(sorted(actions.items())),
        groups={name: groups.get(name, 0) for name in groups_of(campaign, groups)},
        barred=barred,
        sends=sends,
    )


def _not_handed_over(campaign: Campaign, date: datetime.date, listed: pl.DataFrame) -> pl.DataFrame:
    """What `cfo run` decided is its own to send, and must not be mailed from a list as well."""
    rest = listed.join(campaign.sql.frame("outbox/of_date", date=date), "consumer_id", "anti")
    if theirs := listed.height - rest.height:
        log.warning(
            f"{theirs:,} people are left off the list, since `cfo run` sends their email of {date}."
        )
    return rest


def _missed_first_days(
    campaign: Campaign, date: datetime.date, fresh: pl.DataFrame
) -> Iterator[str]:
    second = fresh.filter(day=2)
    if second.height >= _ENOUGH_TO_TELL and campaign.first_date(date) < date:
        decided = campaign.sql.frame("live/decided_on", date=date - datetime.timedelta(1))
        missed = second.join(decided, "consumer_id", "anti").height
        if decided.height and missed > _MANY_MISSED * second.height:
            yield (
                f"{missed / second.height:.0%} of yesterday's sign-ups came after its list was made, and "
                "so never got a day 1. `cfo run`, every few minutes, sends day 1's email at once."
            )


def _still_standing(campaign: Campaign, due: pl.DataFrame, date: datetime.date) -> pl.DataFrame:
    """The date's earlier decisions, less those of people who have since left or fail a `when`."""
    standing = due.drop_nulls("action").filter(
        pl.col("left_on").is_null() | pl.col("had_left"),
        pl.col("bar").is_null() | (pl.col("action") == NO_EMAIL),
    )
    standing = standing.filter(constraints.still_holds(campaign, standing, date, None))
    standing = standing.filter(~constraints.is_now_spared(campaign, standing, date))
    # The logs may have shown only since that two of them have one address.
    is_second = (
        comes_after_an_email(campaign, standing) & (standing["action"] != NO_EMAIL).to_numpy()
    )
    standing = standing.filter(~is_second)
    if standing.height:
        log.info(
            f"The decisions that {standing['algo'][0]} made earlier for {date} stay, whatever --algo "
            f"and [live] now say. If they were not sent, `cfo forget --date {date}` discards them."
        )
    return standing


def _withdraw_the_rest(campaign: Campaign, date: datetime.date, listed: pl.DataFrame) -> int:
    return int(
        campaign.sql.run("live/withdraw", listed_consumers=listed.select("consumer_id"), date=date)[
            0
        ][0]
    )


def _warn_of_a_wrong_date(campaign: Campaign, date: datetime.date, listed: int, new: int) -> None:
    last = campaign.logs.context.last_date
    if not listed:
        log.warning(f"Nobody's path is open on {date}. The log ends on {last}; check the date.")
    elif new and last and date < last:
        log.warning(
            f"The log already runs to {last}, so these decisions come too late to be sent, yet "
            f"`cfo evaluate` counts them. `cfo forget --date {date}` discards them."
        )


def heavy_mailing(campaign: Campaign, algo: str, sends: pl.DataFrame) -> Iterator[str]:
    """With nothing to lose, a learner mails whenever an email might help at all."""
    reward, funnel = campaign.reward, campaign.logs.funnel
    has_prices = reward.unsubscribe or any(map(reward.of_email, funnel.types))
    mailed = sends.filter(group="learner")["action"] != NO_EMAIL
    is_fixed = issubclass(policy_named(algo, campaign), Scheduled)
    if campaign.rules.has_caps or is_fixed or (has_prices and algo == "personal"):
        return
    if funnel.horizon > 1 and len(mailed) >= _ENOUGH_TO_TELL and 2 * mailed.sum() > len(mailed):
        mend = "Give email and unsubscribe a price under [reward]"
        yield (
            f"This mails {mailed.sum() / len(mailed):.0%} of the learner's group, as it will on "
            f"most days, since {algo} knows of no cost to an email. "
            f"{'Use --algo personal, which goes by [reward]' if has_prices else mend}, or set "
            "max_per_week under [live] in cfo.toml."
        )
