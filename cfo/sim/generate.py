"""Synthetic raw logs: consumers of a world who get emails at random.

People sign up at any hour. Day 1's email goes half an hour later, and the others in a morning batch.
A world's outcome follows its action, so it falls between the send time and midnight. The exception
is a purchase on the first visit: part of what day 1 brings whatever is sent comes before its email.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from cfo.base.errors import require
from cfo.base.files.tables import atomically, make_folder, write_table
from cfo.base.progress import Advance, progress
from cfo.base.settings.text import CONFIG_NAME
from cfo.base.settings.values import toml
from cfo.mdp.funnel import CLICK, CONVERT, OPEN, UNSUBSCRIBE, Funnel
from cfo.mdp.world import World
from cfo.sim.firms import drip_shop, trial_shop
from cfo.sim.firms.exporting import ExportingFirm
from cfo.sim.firms.exports import as_app_and_sendgrid, as_shopify_and_klaviyo, as_tables

EVENTS_FILE = "synthetic-events.csv"
_MARK = "# Synthetic logs, written by cfo generate."
_FIRST_DAY = np.datetime64("2025-01-01", "s").astype(np.int64)
_SIGNUP_DAYS = 120
_BATCH = 100_000
_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_FIRST_DELAY, _BATCH_TIME, _SEND_SPREAD = 30 * _MINUTE, 9 * _HOUR, 5 * _MINUTE
_FIRST_VISIT_SHARE = 0.5  # of the least chance of converting that any action has on day 1
_EVENTS = pl.Series(["signup", "sent", "open", "click", "convert", "unsubscribe"])


def write_logs(world: World, folder: Path, consumers: int, seed: int, send_rate: float) -> int:
    """Write the events and their cfo.toml. Returns the number of events."""
    space = world.layout.space
    require(space, "An edge list has no emails or days to log. Give --world a transition table.")
    assert space is not None
    most = 1 / max(len(space.funnel.types), 1)
    require(0 <= send_rate <= most, f"--send-rate must be from 0 to {most:.3g} for this world.")
    _check(folder, consumers, seed)
    with progress("Generating", consumers) as advance:
        batches = _batches(world, consumers, seed, send_rate, advance)
        events = write_table(batches, folder / EVENTS_FILE)
    write_config(folder, _config_text(space.funnel))
    return events


def write_firm(
    folder: Path, consumers: int, seed: int, drip: bool, shopify: bool, later_days: int = 0
) -> tuple[int, ExportingFirm]:
    """Write the past of the drip shop or the trial shop, and its cfo.toml. Some sign up on `later_days`.

    Returns the number of rows, and the firm as it then is.
    """
    _check(folder, consumers, seed)
    shop, split_days = (drip_shop, drip_shop.SPLIT_DAYS) if drip else (trial_shop, 0)
    days = shop.HISTORY_DAYS + later_days
    firm = replace(shop.FIRM, seed=seed, signups=consumers, signup_days=days)
    layout = as_shopify_and_klaviyo if shopify else as_tables if drip else as_app_and_sendgrid
    exporting = ExportingFirm(firm, layout, shop.HISTORY_DAYS, split_days)
    if shopify:
        make_folder(folder)
    else:
        write_config(folder, shop.SETTINGS)
    return exporting.export(folder), exporting


def _check(folder: Path, consumers: int, seed: int) -> None:
    require(consumers >= 1, "--consumers must be at least 1.")
    require(seed >= 0, "--seed must be 0 or more.")
    require(not folder.is_file(), f"{folder} is a file. Name a folder for the logs.")
    config = folder / CONFIG_NAME
    require(
        not config.exists() or config.read_bytes().startswith(_MARK.encode()),
        f"{config} is not from cfo generate and would be overwritten. Choose an empty folder.",
    )


def write_config(folder: Path, text: str) -> None:
    """Marked, so that a later `generate` may replace it."""
    with atomically(folder / CONFIG_NAME) as partial:
        partial.write_text(f"{_MARK}\n{text}", encoding="utf-8")


def _config_text(funnel: Funnel) -> str:
    lines = [f"horizon = {funnel.horizon}", f"track_clicks = {toml(funnel.tracked)}", ""]
    lines += ["[types]", *(f"{toml(name)} = {toml([name])}" for name in funnel.types)]
    return "\n".join(lines) + "\n"


def _batches(
    world: World, consumers: int, seed: int, send_rate: float, advance: Advance
) -> Iterator[pl.DataFrame]:
    generator = np.random.default_rng(seed)
    names = pl.Series([None, *world.layout.action_names[1:]], dtype=pl.String)
    for first in range(0, consumers, _BATCH):
        people = np.arange(first, min(first + _BATCH, consumers))
        midnight = _FIRST_DAY + people * _SIGNUP_DAYS // consumers * _DAY
        events = pl.concat(_events(world, people, midnight, send_rate, generator))
        # The seed is part of the id, so that logs of different seeds can share a workspace.
        consumer_id = pl.format(f"c{seed}-{{}}", pl.col("consumer") + 1)
        yield events.sort("second", "consumer").select(
            consumer_id=consumer_id,
            timestamp=pl.from_epoch("second").dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
            event=pl.lit(_EVENTS).gather("event"),
            email_type=pl.lit(names).gather("action"),
            message_id=pl.when(pl.col("action") > 0).then(pl.format("m{}-{}", "consumer", "day")),
        )
        advance(len(people))


def _events(
    world: World,
    people: np.ndarray,
    midnight: np.ndarray,
    send_rate: float,
    generator: np.random.Generator,
) -> Iterator[pl.DataFrame]:
    space = world.layout.space
    assert space is not None
    types = len(space.funnel.types)
    send_chances = [max(1 - types * send_rate, 0), *[send_rate] * types]

    def happened(
        event: int, who: np.ndarray, time: np.ndarray, day: int, action: np.ndarray
    ) -> pl.DataFrame:
        second = midnight[who] + (day - 1) * _DAY + time[who]
        columns = {"consumer": people[who], "second": second, "action": action[who]}
        return pl.DataFrame(columns).with_columns(event=event, day=day)

    state, signup = (
        np.zeros(len(people), np.int64),
        generator.integers(23 * _HOUR, size=len(people)),
    )
    yield happened(0, state == 0, signup, 1, state)
    first_visit = _FIRST_VISIT_SHARE * world.outcome_chances[0, :, CONVERT].min()
    buys = generator.random(len(people)) < first_visit
    yield happened(4, buys, signup + generator.integers(1, 20 * _MINUTE, len(people)), 1, state)
    people, midnight, state, signup = (each[~buys] for each in (people, midnight, state, signup))
    for day in range(1, space.funnel.horizon + 1):
        action = generator.choice(types + 1, len(state), p=send_chances)
        chances = world.outcome_chances[state, action]
        if day == 1:  # Drawing from what is left keeps the world's chances for the whole day.
            chances[:, CONVERT] -= first_visit
        running = chances.cumsum(axis=1)
        outcome = (generator.random((len(state), 1)) * running[:, -1:] >= running).sum(axis=1)
        due = signup + _FIRST_DELAY if day == 1 else np.full(len(state), _BATCH_TIME)
        response = generator.integers(due + 2 * _SEND_SPREAD, _DAY - 2 * _MINUTE)
        no_email = np.zeros_like(action)
        yield happened(1, action > 0, generator.integers(due, due + _SEND_SPREAD), day, action)
        yield happened(2, (outcome == OPEN) | (outcome == CLICK), response, day, action)
        yield happened(3, outcome == CLICK, response + _MINUTE, day, action)
        yield happened(4, outcome == CONVERT, response, day, no_email)
        yield happened(5, outcome == UNSUBSCRIBE, response, day, no_email)
        state = space.successors[state, action, outcome]
        people, midnight, state = people[state >= 0], midnight[state >= 0], state[state >= 0]
