"""Which emails a consumer may get today, under `[live]` in cfo.toml."""

import datetime

import numpy as np
import polars as pl

from cfo.base.errors import require, suggest
from cfo.base.progress import log
from cfo.base.settings.campaign import WEEKDAYS, Live
from cfo.base.settings.config import Config
from cfo.mdp.funnel import NO_EMAIL, OTHER, Funnel

# Why an action is barred, most decisive first. The position is its code; 0 is allowed.
BARS = (
    "",
    "has converted or unsubscribed",
    "hard-bounced",
    "opted out or suppressed, going by the logs",
    "on the suppression list",
    "in the holdout group",
    "not an email that can be sent",
    "a quiet weekday",
    "not a day of the path for this type",
    "too soon after the last email",
    "the weekly cap is reached",
    "the cap for this type is reached",
)


def check_types(config: Config, funnel: Funnel) -> None:
    sendable = [name for name in funnel.types if name != OTHER]
    require(
        sendable,
        "There is no email type to choose from. Name them under [types] in cfo.toml, then ingest.",
    )
    live, prices = config.live, config.reward.email
    caps = live.max_per_type if isinstance(live.max_per_type, dict) else {}
    named = dict.fromkeys((*caps, *live.days), "[live]")
    named |= (
        {name: "[reward]" for name in prices if name != OTHER} if isinstance(prices, dict) else {}
    )
    for key, schedule in config.schedules.items():
        named |= {name: f"[schedules.{key}]" for name in schedule.values() if name != NO_EMAIL}
    for name, section in named.items():
        require(
            name in sendable,
            f"{section} in cfo.toml names '{name}', which is not an email type. {suggest(name, sendable)}",
        )


def has_caps(live: Live) -> bool:
    return any(cap is not None for cap in (live.max_per_week, live.min_gap_days, live.max_per_type))


def cap_of(live: Live, name: str) -> int | None:
    caps = live.max_per_type
    return caps.get(name) if isinstance(caps, dict) else caps


def usable_on(days: np.ndarray, live: Live, funnel: Funnel) -> np.ndarray:
    """[row, action]: what the day of the path alone allows."""
    columns = [
        np.isin(days, live.days[name]) if name in live.days else np.full(len(days), name != OTHER)
        for name in funnel.actions
    ]
    return np.stack(columns, axis=1)


def barred(
    people: pl.DataFrame, emails: pl.DataFrame, live: Live, funnel: Funnel, date: datetime.date
) -> np.ndarray:
    """[consumer, action]: a position in `BARS`. `emails` is sql/live/emails_before.sql."""
    ago, sends = pl.col("days_ago"), pl.col("sends")
    totals = (
        emails.join(people.select("consumer_id", "day"), "consumer_id")
        .group_by("consumer_id")
        .agg(
            *(
                sends.filter(pl.col("action") == name, ago < pl.col("day"))
                .sum()
                .alias(f"of_{name}")
                for name in funnel.types
            ),
            gap=ago.min(),
            this_week=sends.filter(ago < 7).sum(),
        )
    )
    people = people.join(totals, "consumer_id", "left", maintain_order="left")
    on_its_day = usable_on(people["day"].to_numpy(), live, funnel)
    codes = np.zeros(on_its_day.shape, np.int8)

    def reached(count: str, cap: int | None) -> pl.Expr:
        return pl.lit(False) if cap is None else pl.col(count).fill_null(0) >= cap

    for action, name in enumerate(funnel.types, 1):
        conditions = [
            pl.col("bar").is_in(["converted", "unsubscribed"]),
            pl.col("bar") == "bounced",
            pl.col("bar") != "block_list",
            pl.col("bar").is_not_null(),
            pl.col("group") == "holdout",
            pl.lit(name == OTHER),
            pl.lit(WEEKDAYS[date.weekday()] in live.quiet_weekdays),
            pl.lit(pl.Series(~on_its_day[:, action])),
            pl.col("gap") < (live.min_gap_days or 0),
            reached("this_week", live.max_per_week),
            reached(f"of_{name}", cap_of(live, name)),
        ]
        first = pl.coalesce(
            *(pl.when(applies).then(code) for code, applies in enumerate(conditions, 1)), 0
        )
        codes[:, action] = people.select(first).to_series().to_numpy()
    return codes


def check_kind_of_ids(suppressed: pl.Series, consumers: pl.Series) -> None:
    """A list of ids suppresses nobody who goes by an address, and the other way round."""
    suppressed = suppressed.filter(~suppressed.str.contains(r"^([\w\-]+\.)+\pL{2,}$"))  # domains
    listed, known = (
        set(ids.filter(ids != "").str.contains("@", literal=True))
        for ids in (suppressed, consumers)
    )
    if listed and known and not listed & known:
        theirs, ours = ("addresses", "ids") if True in listed else ("ids", "addresses")
        log.warning(
            f"The suppression list holds only {theirs}, and the logs know consumers by {ours}, so "
            f"nobody was suppressed. List their {ours}, and run decide again before you send."
        )
