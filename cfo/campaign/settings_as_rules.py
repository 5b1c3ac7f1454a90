"""Turn the limits under [live] in cfo.toml into `Rules`, the arrays that deciding and planning use.

The settings name email types, while `Rules` numbers them as the funnel's actions do. So each name
is first checked against the types that the ingested log has.
"""

import numpy as np

from cfo.base.errors import require, suggest
from cfo.base.settings.campaign import WEEKDAYS
from cfo.base.settings.config import Config
from cfo.campaign.conditions import Condition, words_of
from cfo.campaign.people.rules.caps import NO_CAP
from cfo.campaign.people.rules.rules import Rules
from cfo.etl.read.meaning.type_names import aside_kind
from cfo.mdp.funnel import NO_EMAIL, OTHER, Funnel


def calendar_of(days: dict[int, str], funnel: Funnel) -> np.ndarray:
    """Return an array with the action of each day of the path, given email types by day from 1."""
    names = (days.get(day + 1, NO_EMAIL) for day in range(funnel.horizon))
    return np.array([funnel.actions.index(name) for name in names], np.int8)


def rules_of(config: Config, ingested: Config, funnel: Funnel) -> Rules:
    """Return the rules. `config` is cfo.toml as it is now, and `ingested` as it was at the last ingest."""
    require(
        set(config.background) <= set(ingested.background),
        "background in cfo.toml has grown since the logs were read, so cfo could still send that "
        "mail. Run `cfo ingest` first.",
    )
    _check_types(config, funnel)
    live = config.live
    days = np.arange(funnel.horizon) + 1
    always = calendar_of(live.always, funnel)
    # Unless `days` says otherwise, a type under `always` goes on no other day, and any other on all.
    on_day = [
        np.isin(days, live.days.get(name, [] if name in live.always.values() else days))
        for name in funnel.actions
    ]
    caps = live.max_per_type
    per_type = [caps.get(name) if isinstance(caps, dict) else caps for name in funnel.actions]
    # A type with a series of templates can go only once for each of them.
    series = config.delivery.series_lengths if config.delivery else {}
    lengths = [series.get(name, NO_CAP) for name in funnel.actions]
    words = words_of(ingested.attributes, list(ingested.signals), funnel.actions)
    return Rules(
        on_day=np.stack(on_day, axis=1) | (always[:, None] == np.arange(len(funnel.actions))),
        # The type `other` stands for the logged sends that match no type, so cfo cannot send it.
        is_sendable=np.array([name != OTHER for name in funnel.actions]),
        is_quiet=np.isin(WEEKDAYS, live.quiet_weekdays),
        always=always,
        per_type=np.minimum([NO_CAP if cap is None else cap for cap in per_type], lengths),
        per_week=NO_CAP if live.max_per_week is None else live.max_per_week,
        gap=live.min_gap_days or 0,
        when={
            funnel.actions.index(name): Condition(name, text, words)
            for name, text in live.when.items()
        },
    )


def _check_types(config: Config, funnel: Funnel) -> None:
    """Raise `CfoError` if a setting names an email type that cfo cannot send."""
    sendable = [name for name in funnel.types if name != OTHER]
    require(
        sendable,
        "There is no email type to choose from. Name them under [types] in cfo.toml, then ingest.",
    )
    live = config.live
    prices = config.reward.email
    caps = live.max_per_type if isinstance(live.max_per_type, dict) else {}
    # `named` maps each type that must be sendable to the section that names it. A limit or a price
    # does no harm on a type that has become background mail, nor does a price on `other`.
    limited = dict.fromkeys((*caps, *live.days), "[live]")
    limited |= dict.fromkeys(prices if isinstance(prices, dict) else (), "[reward]")
    named = {
        name: section
        for name, section in limited.items()
        if name not in config.types and (name, section) != (OTHER, "[reward]")
    }
    named |= dict.fromkeys(live.when, "when under [live]")
    named |= dict.fromkeys(live.always.values(), "always under [live]")
    for key, schedule in config.schedules.items():
        named |= {name: f"[schedules.{key}]" for name in schedule.values() if name != NO_EMAIL}
    for name, section in named.items():
        if aside_kind(name, config) == "background":
            fault = "background mail, and so is never sent. Remove it from one of the two."
        elif name in config.types and config.background:
            fault = (
                "background mail, or new under [types]. If it is new, run `cfo ingest` first. "
                "Otherwise remove it from one of the two."
            )
        elif name in config.types:
            fault = "new under [types]. Run `cfo ingest` first."
        else:
            fault = f"not an email type. {suggest(name, sendable)}"
        require(name in sendable, f"{section} in cfo.toml names '{name}', which is {fault}")
