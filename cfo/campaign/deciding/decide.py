"""Make the send list of one date, for `cfo decide`.

A send list has a row for each person in the drip, with the email that the firm is to send them
itself. Decisions that an earlier call made for the date are kept, unless the person may no longer
get that email. `draft.py` draws and stores the decisions for everyone else.
"""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from cfo.base.files.bucket import Location
from cfo.base.plurals import plural
from cfo.base.progress import log
from cfo.campaign import constraints
from cfo.campaign.campaign import Campaign, groups_of
from cfo.campaign.constraints import IS_UNSUPPRESSED
from cfo.campaign.deciding.draft import draft
from cfo.campaign.deciding.occasion import Occasion
from cfo.campaign.deciding.policies import policy_named
from cfo.campaign.deciding.policies.fixed import Scheduled
from cfo.campaign.deciding.repeats import inbox_has_earlier_email
from cfo.campaign.recipients import with_addresses
from cfo.mdp.funnel import NO_EMAIL

_ENOUGH_TO_TELL = 20  # A warning about a share of people needs at least this many of them.
_MANY_MISSED = 0.2  # the share of sign-ups without a day 1 above which cfo warns


@dataclass(frozen=True)
class DecideResult:
    """This holds a date's send list, with counts that describe it."""

    date: datetime.date
    algo: str
    consumers: int
    new: int  # decided by this run; the others were stored by an earlier one
    dropped: int  # decided earlier, and since converted, unsubscribed, bounced or suppressed
    actions: dict[str, int]
    groups: dict[str, int]
    barred: dict[str, int]  # the new people for whom every email was blocked, by the reason
    sends: pl.DataFrame = field(repr=False)  # the send list
    file: Location | None = None  # that the list was written to
    table: str | None = None  # likewise


def decide_for(occasion: Occasion, force: bool, dismiss: bool) -> DecideResult:
    """Keep what was decided for the date already, draw for the rest, and return the send list.

    The new decisions are stored, and earlier ones that no longer stand are marked as withdrawn. `force`
    overrides the checks that stop an unusual mailing, and `dismiss` drops an import's people from the drip.
    """
    campaign, date, algo = occasion.campaign, occasion.date, occasion.algo
    drawn = draft(occasion, force, dismiss)
    drawn.keep(force)
    on_their_way = drawn.morning.on_their_way  # They have not bought or unsubscribed yet.
    new = drawn.people

    listed = _still_standing(campaign, on_their_way, date)
    blocked: dict[str, int] = {}
    if new.height:
        reasons = new.filter(pl.col("blocked_by") != "")["blocked_by"].value_counts()
        blocked = dict(reasons.sort("blocked_by").rows())
        listed = pl.concat([listed, new.select(listed.columns)], how="vertical_relaxed")
    dropped = _withdraw_the_rest(campaign, date, listed)
    sends = _as_send_list(campaign, date, _not_handed_over(campaign, date, listed))

    _warn_of_a_wrong_date(campaign, date, on_their_way.height, new.height)
    for warning in (
        *drawn.cautions,
        *drawn.notices,
        *heavy_mailing(campaign, algo, sends),
        *_missed_first_days(campaign, date, new),
        *campaign.logs.ingested.lasting_doubts,
    ):
        log.warning(warning)

    by_action = dict(sends["action"].value_counts().sort("action").iter_rows())
    by_group = dict(sends["group"].value_counts().iter_rows())
    return DecideResult(
        date=date,
        algo=algo,
        consumers=sends.height,
        new=new.height,
        dropped=dropped,
        # An earlier decision may be of a type that the funnel no longer has.
        actions=dict.fromkeys(campaign.logs.funnel.actions, 0) | by_action,
        groups={name: by_group.get(name, 0) for name in groups_of(campaign, by_group)},
        barred=blocked,
        sends=sends,
    )


def _as_send_list(campaign: Campaign, date: datetime.date, listed: pl.DataFrame) -> pl.DataFrame:
    """Return the send list's columns, with `email` among them if the logs have addresses."""
    logs = campaign.logs
    columns = [
        pl.col("spelling").alias("consumer_id"),
        pl.lit(date).alias("date"),
        pl.col("day", "action", "probability", "group"),
    ]
    if any("email" in load.identities for load in logs.loads) or logs.context.names.height:
        columns.append(pl.col("address").alias("email"))
    return with_addresses(campaign, listed).sort("consumer_id").select(columns)


def _not_handed_over(campaign: Campaign, date: datetime.date, listed: pl.DataFrame) -> pl.DataFrame:
    """Leave out the people whose email `cfo run` sends itself, so that they are not mailed twice."""
    rest = listed.join(campaign.sql.frame("outbox/of_date", date=date), "consumer_id", "anti")
    if left_off := listed.height - rest.height:
        log.warning(
            f"{plural(left_off, 'person is', 'people are')} left off the list, since `cfo run` sends "
            f"their email of {date}."
        )
    return rest


def _missed_first_days(campaign: Campaign, date: datetime.date, new: pl.DataFrame) -> Iterator[str]:
    """Warn if many people reach day 2 without ever having been on a list for day 1."""
    on_day_2 = new.filter(day=2)
    if on_day_2.height >= _ENOUGH_TO_TELL and campaign.first_date(date) < date:
        decided = campaign.sql.frame("live/decided_on", date=date - datetime.timedelta(1))
        missed = on_day_2.join(decided, "consumer_id", "anti").height
        if decided.height and missed > _MANY_MISSED * on_day_2.height:
            yield (
                f"{missed / on_day_2.height:.0%} of yesterday's sign-ups came after its list was made, and "
                "so never got a day 1. `cfo run`, every few minutes, sends day 1's email at once."
            )


def _still_standing(campaign: Campaign, due: pl.DataFrame, date: datetime.date) -> pl.DataFrame:
    """Return the date's earlier decisions that may stay on the list.

    A decision goes if its person has since bought, left or been suppressed, if its `when` condition
    has stopped holding, or if a stream's holdout now spares them.
    """
    standing = due.drop_nulls("action").filter(
        # `left_on` is the date on which they bought or unsubscribed. In a replay of a past date, the log
        # may have shown that even when it was decided (`had_left`), and the decision then stands.
        pl.col("left_on").is_null() | pl.col("had_left"),
        IS_UNSUPPRESSED | (pl.col("action") == NO_EMAIL),
    )
    standing = standing.filter(constraints.still_holds(campaign, standing, date, None))
    standing = standing.filter(~constraints.is_now_spared(campaign, standing, date))
    # Newer logs may have shown that two of these people share an address.
    is_email = (standing["action"] != NO_EMAIL).to_numpy()
    standing = standing.filter(~(is_email & inbox_has_earlier_email(campaign, standing)))
    if standing.height:
        log.info(
            f"The decisions that {standing['algo'][0]} made earlier for {date} stay, whatever --algo "
            f"and [live] now say. If they were not sent, `cfo forget --date {date}` discards them."
        )
    return standing


def _withdraw_the_rest(campaign: Campaign, date: datetime.date, listed: pl.DataFrame) -> int:
    """Mark the date's decisions that are not on this list as withdrawn, and return their number."""
    people = listed.select("consumer_id")
    return int(campaign.sql.run("live/withdraw", listed_consumers=people, date=date)[0][0])


def _warn_of_a_wrong_date(campaign: Campaign, date: datetime.date, listed: int, new: int) -> None:
    last = campaign.logs.context.last_date
    if not listed:
        log.warning(f"Nobody is in the drip on {date}. The log ends on {last}; check the date.")
    elif new and last and date < last:
        log.warning(
            f"The log already runs to {last}, so these decisions come too late to be sent, yet "
            f"`cfo evaluate` counts them. `cfo forget --date {date}` discards them."
        )


def heavy_mailing(campaign: Campaign, algo: str, sends: pl.DataFrame) -> Iterator[str]:
    """Warn if a learner mails most of its group because nothing tells it that an email has a cost."""
    reward, funnel = campaign.reward, campaign.logs.funnel
    has_prices = reward.unsubscribe or any(map(reward.of_email, funnel.types))
    is_mailed = sends.filter(group="learner")["action"] != NO_EMAIL
    is_calendar = issubclass(policy_named(algo, campaign), Scheduled)
    if campaign.rules.has_caps or is_calendar or (has_prices and algo == "personal"):
        return
    people, mailed = len(is_mailed), is_mailed.sum()
    if funnel.horizon > 1 and people >= _ENOUGH_TO_TELL and mailed > people / 2:
        if has_prices:
            mend = "Use --algo personal, which goes by [reward]"
        else:
            mend = "Give email and unsubscribe a price under [reward]"
        yield (
            f"This mails {mailed / people:.0%} of the learner's group, as it will on most days, since "
            f"{algo} knows of no cost to an email. {mend}, or set max_per_week under [live] in cfo.toml."
        )
