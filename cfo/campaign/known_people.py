"""Read the log into the arrays that the model of people works on.

A *path* is one person's days from their sign-up to their first purchase or the horizon. Two sets of
paths are read: a weighted sample of bounded size to fit on, and the *open* paths, whose people are
due a decision today. This file also passes on the firm's prices, and checks whether the log bears
out `randomised = true`.
"""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from cfo.base.errors import listing
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.people.features.attributes import one_spelling
from cfo.campaign.people.features.paths import NEVER, Paths
from cfo.campaign.people.features.sample import sampling_rate
from cfo.mdp.funnel import NO_EMAIL

if TYPE_CHECKING:  # They load Numba or SciPy, which a schedule does not need.
    from cfo.campaign.people.forecasts.sending import Past
    from cfo.campaign.people.model.joint import Firm

EPOCH = datetime.date(1970, 1, 1)
# These are the codes in the column `kind` of sql/days/moments.sql.
_SEND, _OPEN, _CLICK, _SIGNAL, _DECISION, _BACKGROUND = range(6)


@dataclass(frozen=True)
class KnownPeople:
    """This holds the sampled paths and the open ones."""

    sample: Paths  # to fit on
    open: Paths  # those who are due, as on the morning of the date
    open_ids: pl.Series  # their consumer ids, sorted
    decided: np.ndarray  # (person of the sample, day): whether cfo decided that day
    respelled: set[str]  # attributes with values that differ only in case or spaces
    # For each person of the sample, this has their `part` of the log and their number there, `path`.
    sample_keys: pl.DataFrame


def people_queries(campaign: Campaign, date: datetime.date | None, scale: float = 1.0) -> Queries:
    """Return the queries for the paths as of the morning of `date`, or for the whole log if it is None.

    `scale` multiplies the size of the sample. With 0, only the open paths are read.
    """
    logs = campaign.logs
    horizon = logs.funnel.horizon
    decided = campaign.sql.frame("live/decided_consumers").item() if campaign.has_decisions else 0
    buyers = logs.ingested.outcomes["convert"]
    if window := campaign.reward.window:
        buyers = sum(n for day, n in logs.tallies["convert_days"].items() if int(day) <= window)
    # People are sampled by whether cfo has decided for them, and by whether they bought.
    # sql/days/people.sql expects the rates of those four strata in this order.
    rates = [
        sampling_rate(min(people, buyers) if are_buyers else people, horizon, are_buyers, scale)
        for people in (logs.ingested.consumers - decided, decided)
        for are_buyers in (False, True)
    ]
    # With warm_start = false under [live], deciding learns nothing from before cfo's first decision.
    since = EPOCH if campaign.live.warm_start or not date else campaign.first_date(date)
    given = {
        "date": date,
        "rates": rates,
        "learn_since": max(since, campaign.counted.since) if scale else since,
        "known_until": known_until(campaign, date),
        "reward_days": campaign.reward_days,
        **campaign.order_values,
    }
    return {"days/people": given, "days/moments": given}


def known_until(campaign: Campaign, date: datetime.date | None) -> datetime.date:
    """Return the last date whose events are all known: the log's end, or the day before `date`."""
    until = campaign.logs.context.complete_until or EPOCH
    return min(until, date - datetime.timedelta(1)) if date else until


def known_people(
    campaign: Campaign, answers: Mapping[str, pl.DataFrame], date: datetime.date | None
) -> KnownPeople:
    """Build the paths from the answers to `people_queries`, as of the morning of `date`.

    sql/days/people.sql gives a row for each person, and sql/days/moments.sql one for each thing that
    happened on one of their days.
    """
    logs, config = campaign.logs, campaign.logs.config
    people = answers["days/people"].sort("consumer_id").with_row_index("person")
    attributes = people.select(
        pl.col("attributes").list.get(at).alias(name) for at, name in enumerate(config.attributes)
    )
    tidy = pl.DataFrame([one_spelling(column) for column in attributes])
    respelled = {column.name for column in attributes if not column.equals(tidy[column.name])}
    start = people["start_date"].to_physical().to_numpy()
    paths = replace(
        Paths.blank(tidy, start, logs.funnel.horizon, len(config.signals)),
        seen=people["seen"].cast(pl.Int64).to_numpy(),
        converted=people["converted"].to_numpy(),
        amount=people["amount"].to_numpy(),
        left=(people["left_on_day"].cast(pl.Int64) - 1).fill_null(NEVER).to_numpy(),
        weight=people["weight"].to_numpy(),
    )
    moments = answers["days/moments"].join(
        people.select("part", "path", "person"), ["part", "path"]
    )
    decided = _fill_in(paths, moments, campaign)
    # Whoever reached the send time counts for the action drawn, even if a purchase then stopped it.
    too_late = paths.bought & (decided > 0) & (paths.sent == 0)
    paths.sent[too_late] = decided[too_late]
    # cfo's own draw is randomised if it went out as drawn. For the past, cfo.toml says whether it was.
    paths.trusted[...] = np.where(
        decided == NEVER, campaign.config.randomised, decided == paths.sent
    )

    due = np.flatnonzero(people["is_open"].to_numpy())
    waiting = paths[due]
    if date:
        # An email that was decided for a day after the log's end has most likely gone out.
        is_pending = ~waiting.known & (decided[due] > 0)
        waiting = replace(waiting, seen=(date - EPOCH).days - waiting.start)
        waiting.sent[is_pending & waiting.known] = decided[due][is_pending & waiting.known]
        waiting.trusted[is_pending] = True
    kept = np.flatnonzero(people["is_sampled"].to_numpy())
    # A path's day runs from one send time to the next, and so into the next date. The day that begins
    # on the log's last date is then incomplete.
    runs_overnight = bool(people["converts_overnight"].gather(kept).any())
    sample = _censored(paths[kept], (known_until(campaign, date) - EPOCH).days, runs_overnight)
    return KnownPeople(
        sample=sample,
        open=waiting,
        open_ids=people["consumer_id"].gather(due),
        decided=decided[kept] != NEVER,
        respelled=respelled,
        sample_keys=people[kept].select("part", "path"),
    )


def _censored(paths: Paths, last_date: int, runs_overnight: bool) -> Paths:
    """Return the paths without the days that the log does not wholly cover.

    Such a day is dropped even if it has a purchase, or purchases would be over-counted. `last_date`
    is in days since 1970.
    """
    dates = last_date - paths.start + 1  # how many of each path's dates the log covers
    incomplete_days = 1 if runs_overnight else 0
    whole = np.where(dates < paths.horizon, dates - incomplete_days, dates).clip(0)
    is_cut = (paths.seen > whole) | (dates <= 0)
    seen = np.minimum(paths.seen, whole)
    days = np.arange(paths.horizon)
    # Events from this day on are dropped. A path that still ends in its purchase loses none.
    end = np.where(is_cut | ~paths.converted, seen, paths.horizon)[:, None]
    return replace(
        paths,
        seen=seen,
        converted=paths.converted & ~is_cut,
        amount=np.where(is_cut, np.nan, paths.amount),
        left=np.where(paths.left < end[:, 0], paths.left, NEVER),
        sent=paths.sent * (days < end),
        opened=np.where(days + paths.opened < end, paths.opened, NEVER),
        clicked=np.where(days + paths.clicked < end, paths.clicked, NEVER),
        signals=paths.signals & (days < end)[..., None],
    )


def _fill_in(paths: Paths, moments: pl.DataFrame, campaign: Campaign) -> np.ndarray:
    """Write the sends, opens, clicks, signals and background mail into `paths`, in place.

    Return the action that cfo decided for each person and day, or `NEVER` where it decided none.
    """
    actions, numbered = campaign.logs.funnel.actions, campaign.logs.context.numbered
    # This maps the log's numbers of types to actions. A type that is no action counts as no email.
    action_of = np.array([*(actions.index(n) if n in actions else 0 for n in numbered), 0])
    decided = np.full(paths.sent.shape, NEVER, np.int8)
    for (kind,), rows in moments.partition_by("kind", as_dict=True).items():
        where = (rows["person"].to_numpy(), rows["day"].to_numpy() - 1)
        value = rows["value"].to_numpy()
        if kind == _SIGNAL:
            paths.signals[*where, value] = True
        elif kind == _BACKGROUND:
            paths.background[where] = value
        elif kind == _OPEN:
            paths.opened[where] = value
        elif kind == _CLICK:
            paths.clicked[where] = value
        elif kind == _SEND:
            paths.sent[where] = action_of[value]
        else:
            decided[where] = action_of[value]
    return decided


def firm_of(campaign: Campaign) -> "Firm":
    """Return the prices and signals of cfo.toml, as the model takes them."""
    from cfo.campaign.people.model.joint import Firm

    reward, funnel = campaign.reward, campaign.logs.funnel
    return Firm(
        types=len(funnel.types),
        signals=list(campaign.logs.config.signals),
        conversion=None if isinstance(reward.conversion, str) else reward.conversion,
        unsubscribe=reward.unsubscribe,
        email=np.array(
            [0.0 if name == NO_EMAIL else reward.of_email(name) for name in funnel.actions]
        ),
        counts_every_order=bool(reward.window),
    )


@dataclass(frozen=True)
class Evidence:
    """This holds the sample, with sends marked as randomised only as far as the log bears that out."""

    paths: Paths
    past: "Past"  # how the emails that cfo did not decide went out: fixed, targeted or at random
    overruled: str | None  # why `randomised = true` cannot be so


def evidence_of(campaign: Campaign, known: KnownPeople) -> Evidence:
    """Return the sample, and overrule `randomised = true` if sends were targeted or people split."""
    from cfo.campaign.people.forecasts.sending import Past

    logs, paths = campaign.logs, known.sample
    past = Past(paths, ~known.decided, logs.funnel.types, list(logs.config.signals))
    why = None
    if campaign.config.randomised and past.targeted:
        why = (
            f"{listing(past.targeted)} went to chosen people. If that is triggered mail, list it under "
            "background; if not, remove the setting."
        )
    elif campaign.config.randomised and past.is_split.any():
        names = [
            name
            for name, is_split in zip(logs.funnel.actions, past.is_split, strict=True)
            if is_split
        ]
        why = (
            f"one day's email predicts another's ({listing(names)}). That was a split of people, not of "
            "days, and cannot say what each email adds. Remove the setting. Name the column of its arms "
            "under [experiments], and `cfo evaluate` gives each arm's lift."
        )
    if why is None:
        return Evidence(paths, past, None)
    return Evidence(
        replace(paths, trusted=paths.trusted & known.decided),
        past,
        f"cfo.toml says randomised = true, but cfo treats the past as not random, since {why}",
    )


def drip_of(campaign: Campaign, past: "Past") -> np.ndarray | None:
    """Return the firm's own schedule: that of [live], or else a drip that the log shows, if any."""
    return campaign.schedule(campaign.live.schedule) if campaign.live.schedule else past.drip
