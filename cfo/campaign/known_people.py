"""The log as the model of people sees it: a bounded sample of paths, and the firm's terms."""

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
# The kinds of sql/days/moments.sql.
_SEND, _OPEN, _CLICK, _SIGNAL, _DECISION, _BACKGROUND = range(6)


@dataclass(frozen=True)
class KnownPeople:
    sample: Paths  # to fit on
    open: Paths  # those who are due, as on the morning of the date
    open_ids: pl.Series
    decided: np.ndarray  # [person of the sample, day]: whether cfo decided that day
    respelled: set[str]  # attributes with values that differ only in case or spaces
    sample_keys: pl.DataFrame  # the `part` and `path` of each in the sample


def people_queries(campaign: Campaign, date: datetime.date | None, scale: float = 1.0) -> Queries:
    """With no date, for the whole log. `scale` enlarges the sample."""
    logs, horizon = campaign.logs, campaign.logs.funnel.horizon
    own = campaign.sql.frame("live/decided_consumers").item() if campaign.has_decisions else 0
    buyers = logs.ingested.outcomes["convert"]
    if window := campaign.reward.window:
        buyers = sum(n for day, n in logs.tallies["convert_days"].items() if int(day) <= window)
    rates = [
        sampling_rate(min(people, buyers) if are_buyers else people, horizon, are_buyers, scale)
        for people in (logs.ingested.consumers - own, own)
        for are_buyers in (False, True)
    ]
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
    """Days past the log's end are not known to have been quiet."""
    until = campaign.logs.context.complete_until or EPOCH
    return min(until, date - datetime.timedelta(1)) if date else until


def known_people(
    campaign: Campaign, answers: Mapping[str, pl.DataFrame], date: datetime.date | None
) -> KnownPeople:
    """From the answers to `people_queries`, as on the morning of `date`."""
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
    # A day cut at the send times runs on into the next date, which the last one lacks.
    runs_overnight = bool(people["converts_overnight"].gather(kept).any())
    sample = _censored(paths[kept], (known_until(campaign, date) - EPOCH).days, runs_overnight)
    return KnownPeople(
        sample,
        waiting,
        people["consumer_id"].gather(due),
        decided[kept] != NEVER,
        respelled,
        people[kept].select("part", "path"),
    )


def _censored(paths: Paths, last_date: int, runs_overnight: bool) -> Paths:
    """Without the days that are not wholly known, whatever their outcome."""
    dates = last_date - paths.start + 1
    whole = np.where(dates < paths.horizon, dates - runs_overnight, dates).clip(0)
    is_cut = (paths.seen > whole) | (dates <= 0)
    seen, days = np.minimum(paths.seen, whole), np.arange(paths.horizon)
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
    """Returns the action that cfo decided, by [person, day]."""
    actions, numbered = campaign.logs.funnel.actions, campaign.logs.context.numbered
    action_of = np.array([*(actions.index(n) if n in actions else 0 for n in numbered), 0])
    decided = np.full(paths.sent.shape, NEVER, np.int8)
    for (kind,), rows in moments.partition_by("kind", as_dict=True).items():
        where = (rows["person"].to_numpy(), rows["day"].to_numpy() - 1)
        value = rows["value"].to_numpy()
        if kind == _SIGNAL:
            paths.signals[*where, value] = True
        elif kind == _BACKGROUND:
            paths.background[where] = value
        elif kind in (_OPEN, _CLICK):
            (paths.opened if kind == _OPEN else paths.clicked)[where] = value
        else:
            (paths.sent if kind == _SEND else decided)[where] = action_of[value]
    return decided


def firm_of(campaign: Campaign) -> "Firm":
    """The prices and signals of cfo.toml, as the model takes them."""
    from cfo.campaign.people.model.joint import Firm

    reward, funnel = campaign.reward, campaign.logs.funnel
    return Firm(
        len(funnel.types),
        list(campaign.logs.config.signals),
        None if isinstance(reward.conversion, str) else reward.conversion,
        reward.unsubscribe,
        np.array([0.0 if name == NO_EMAIL else reward.of_email(name) for name in funnel.actions]),
        counts_every_order=bool(reward.window),
    )


@dataclass(frozen=True)
class Evidence:
    """The sample, trusted only as far as the log bears cfo.toml out."""

    paths: Paths
    past: "Past"
    overruled: str | None  # why `randomised = true` cannot be so


def evidence_of(campaign: Campaign, known: KnownPeople) -> Evidence:
    """`randomised = true` is overruled if sends were targeted, or people were split."""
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
            name for name, is_so in zip(logs.funnel.actions, past.is_split, strict=True) if is_so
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
    """The firm's own schedule: that of [live], or else a drip that the log shows."""
    return campaign.schedule(campaign.live.schedule) if campaign.live.schedule else past.drip
