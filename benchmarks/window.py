"""Planner by every order of 90 days, in the synthetic shops of benchmarks.firms.repeat_shops.

python -m benchmarks.window playbook|dml [--seeds N] [--first S] [--signups N] [--days D]
python -m benchmarks.window horizon --law FILE [--seeds N] [--again SHARE]
python -m benchmarks.window splits [--seeds N]
python -m benchmarks.window million [--turns N]

`--days` ends the log so many days after its first sign-up, when not every window is over.
`dml` needs EconML, which is in the extra `benchmark`.
"""

import argparse
import datetime
import json
import logging
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

import cfo
from benchmarks.common import outside_module, row, run_cfo
from benchmarks.firms.repeat_shops import SHOPS, USEFUL
from cfo.base import tuning
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.morning import read_morning
from cfo.campaign.deciding.policies.personal import Personal
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.planning.planner import Planner
from cfo.campaign.people.planning.segments import meets
from cfo.demonstration.firms.events import history
from cfo.demonstration.firms.firm import FIRST_DATE, Firm
from cfo.demonstration.firms.population import Population
from cfo.demonstration.firms.truth import SEED, playbook_reward, true_reward
from cfo.store.plans import Segment
from cfo.store.workspace import Workspace

PEOPLE = 300_000  # behind each true figure
PERSONAL_PEOPLE = 60_000  # Each seed has others, who also get the playbook.
_OUTSIDE = """randomised = true
attributes = ["plan", "source", "country", "seats"]
signals.pricing = "pricing_view"
"""
_PRICES = '[reward]\nconversion = "amount"\nemail = -0.02\nunsubscribe = -20\n'
_ONCE = "[live]\nmax_per_type = 1\n"


def ingested(firm: Firm, folder: Path, days: int | None = None) -> tuple[Path, pl.DataFrame]:
    shutil.rmtree(folder, ignore_errors=True)
    (logs := folder / "logs").mkdir(parents=True)
    end = FIRST_DATE + datetime.timedelta(days or 10_000)
    events = history(firm).filter(pl.col("timestamp").dt.date() < end)
    events.write_parquet(logs / "events.parquet")
    (logs / "cfo.toml").write_text(firm.settings() + _ONCE)
    cfo.ingest(logs, workspace=folder / "work")
    return folder / "work", events


def _firms(given: argparse.Namespace) -> Iterator[tuple[str, float, float, list[Firm]]]:
    """Each shop with what it earns unmailed and with each useful email once, and a firm for each seed."""
    for name, shop in ((each, SHOPS[each]) for each in given.shops):
        none, useful = (true_reward(shop, USEFUL[name] * each, PEOPLE) for each in (0, 1))
        seeds = range(given.first, given.first + given.seeds)
        yield (
            name,
            none,
            useful,
            [replace(shop, seed=seed, signups=given.signups) for seed in seeds],
        )


def _share(reward: float, none: float, useful: float) -> float:
    """Of the gain or, where no email is useful, of the reward."""
    return (reward - none) / (useful - none) if useful > none else reward / none


def playbook(given: argparse.Namespace, folder: Path) -> None:
    """With what `personal` earns over it, from the same history."""
    row("shop", "no email", "useful", "mean share", "least", "cover", "of", "personal gains", "±")
    for name, none, useful, firms in _firms(given):
        shares, covers, gains = [], [], []
        for firm in firms:
            workspace = ingested(firm, folder, given.days)[0]
            plan = cfo.plan(workspace=workspace)
            truth, found = playbook_reward(firm, plan.playbook, PEOPLE), plan.value_of("playbook")
            shares.append(_share(truth, none, useful))
            gain, emails = personal_gain(firm, workspace, plan.playbook)
            gains.append(gain)
            claims = [(found.reward, truth), (plan.value_of("none").reward, none)]
            claims += [(found.gain, truth - none)] * (truth != none)
            covers += [each.low <= true <= each.high for each, true in claims if each]
            row(
                name,
                firm.seed,
                shares[-1],
                gain,
                emails,
                *(each.calendar() for each in plan.playbook),
            )
        of_personal = np.mean(gains), np.std(gains, ddof=1) / len(gains) ** 0.5
        row(
            name, none, useful, np.mean(shares), min(shares), sum(covers), len(covers), *of_personal
        )


def planner_of(workspace: Path) -> Planner:
    """That of `personal` on the day after the log's end."""
    with Workspace(workspace).open(write=True) as store:
        campaign = Campaign(store)
        date = campaign.logs.context.last_date + datetime.timedelta(1)
        morning = read_morning(campaign, date, 0, Personal.queries(campaign, date))
        return Personal("personal", campaign, morning).planner


def drawn_by(planner: Planner, paths: Paths, day: int, rng: np.random.Generator) -> np.ndarray:
    """Each one's action on that day, with no type twice. It is noted in their paths."""
    paths.seen[...] = day
    kinds, kind = np.unique(paths.first_alike(), return_inverse=True)
    actions = np.arange(planner.actions)
    allowed = ~(paths.sent[kinds, :, None] == actions).any(axis=1) | (actions == 0)
    running = planner.chances(paths[kinds], allowed, day).cumsum(axis=1)[kind]
    paths.sent[:, day] = (rng.random((len(paths), 1)) >= running / running[:, -1:]).sum(axis=1)
    return paths.sent[:, day]


def personal_gain(firm: Firm, workspace: Path, playbook: list[Segment]) -> tuple[float, float]:
    """Return its reward less the playbook's, and its emails. It has one fit, and explores."""
    planner, seed = planner_of(workspace), SEED + firm.seed
    people, rng = Population(firm, PERSONAL_PEOPLE, seed), np.random.default_rng(firm.seed)
    start = np.full(len(people), planner.model.space.today)
    paths = Paths.blank(people.attributes, start, firm.horizon, 0)
    paths.trusted[...] = True
    for day in range(firm.horizon):
        lived = people.step(drawn_by(planner, paths, day, rng).astype(np.int64))
        paths.opened[lived.reads, day] = paths.clicked[lived.clicks, day] = 0
    rival = playbook_reward(firm, playbook, PERSONAL_PEOPLE, seed)
    return float(people.whole_reward().mean()) - rival, float((paths.sent > 0).sum() / len(paths))


def horizon(given: argparse.Namespace, folder: Path) -> None:
    """Plan with no window and with one of the horizon. People order once, or with --again some twice."""
    law = outside_module(given.law)
    best = json.loads((given.law.parent / "yardsticks.json").read_text())
    row("world", "seed", "share with no window", "with a window")
    for name, world in law.WORLDS.items():
        for seed in range(given.first, given.first + given.seeds):
            events = law.history(world, given.signups, "random", seed)[0]
            again = events.filter(event="convert").sample(fraction=given.again, seed=seed)
            again = again.with_columns(pl.col("timestamp").str.replace("T15", "T20"))
            shutil.rmtree(folder)
            (logs := folder / "logs").mkdir(parents=True)
            pl.concat([events, again]).write_parquet(logs / "events.parquet")
            types = "".join(f'{each} = "{each}"\n' for each in world.actions[1:])
            (logs / "cfo.toml").write_text(f"{_OUTSIDE}{_PRICES}[types]\n{types}")
            cfo.ingest(logs, workspace=folder / "work")
            shares = []
            for window in ("", f"window = {law.HORIZON}\n"):
                (logs / "cfo.toml").write_text(f"{_OUTSIDE}{_PRICES}{window}[types]\n{types}")
                reward = _outside_reward(law, world, cfo.plan(workspace=folder / "work").playbook)
                shares.append(reward / best[name]["best_by_segment"]["reward"])
            row(name, seed, *shares)


def _outside_reward(law, world, playbook: list[Segment]) -> float:
    town = law.Town(world, 200_000, 1, SEED)
    attributes = town.signups().select("plan", "source", "country", "seats").cast(pl.String)
    paths = Paths.blank(attributes, np.zeros(attributes.height), 1, 0)
    calendars = np.array([[world.actions.index(a) for a in each.actions] for each in playbook])
    own = calendars[np.argmax([meets(each.conditions, paths) for each in playbook], axis=0)]
    town.people["born"] = np.arange(len(own)) % 7  # on every weekday
    for today in range(law.HORIZON + 6):
        actions = own[np.arange(len(own)), town.day.clip(0, law.HORIZON - 1)] * town.reachable
        world.rule(world.laws, town.people, actions, today, town.rng.random((len(own), 7)))
        town.today += 1
    return town.results()["reward"]


def dml_calendar(
    events: pl.DataFrame, actions: list[str], amount: str, horizon: int = 14
) -> np.ndarray:
    """DynamicDML's blip of each day and type. Then each type goes once, the largest clear blips first."""
    from econml.panel.dml import DynamicDML
    from sklearn.linear_model import LinearRegression

    date = pl.col("timestamp").dt.date()
    events = events.with_columns(
        who=pl.col("consumer_id").rank("dense") - 1,
        day=(date - date.min().over("consumer_id")).dt.total_days(),
    )
    people, types = events["who"].max() + 1, len(actions) - 1
    sent = np.zeros((people, horizon, types))
    orders = events.filter(pl.col("day") < 90, event="convert")
    for at, name in enumerate(actions[1:]):
        sent[
            *events.filter(event="sent", email_type=name).select("who", "day").to_numpy().T, at
        ] = 1
    # It is told the true send times: whoever ended before a day's could not be mailed on that day.
    time = pl.col("timestamp")
    due = pl.when(day=0).then(time.min().over("who") + pl.duration(minutes=30))
    is_early = time < due.otherwise(time.dt.truncate("1d") + pl.duration(hours=10))
    ended = events.with_columns(pl.col("day") - is_early).filter(
        pl.col("event").is_in(["convert", "unsubscribe"])
    )
    ended = ended.group_by("who").agg(pl.min("day"))
    last = np.full(people, horizon)
    last[ended["who"].to_numpy()] = ended["day"].to_numpy()
    reward = np.bincount(orders["who"].to_numpy(), orders[amount].to_numpy(), people)
    is_open = (np.arange(horizon) <= last[:, None])[..., None]
    states = np.concatenate([is_open, is_open * (sent.cumsum(axis=1) - sent)], axis=2)
    model = DynamicDML(model_y=LinearRegression(), model_t=LinearRegression(), cv=2, random_state=0)
    groups = np.arange(people).repeat(horizon)
    model.fit(
        reward.repeat(horizon),
        sent.reshape(-1, types),
        W=states.reshape(len(groups), -1),
        groups=groups,
    )
    blips = model.intercept_.reshape(horizon, types)
    errors = model.intercept__inference().stderr.reshape(horizon, types)
    # One day's blip is too noisy to judge a type by, so its days are pooled for that.
    pays = blips.sum(axis=0) > tuning.CLEAR_CHANGE * np.sqrt((errors**2).sum(axis=0))
    calendar, left = np.zeros(horizon, np.int64), blips * pays
    while left.max() > 0:
        day, at = np.unravel_index(left.argmax(), left.shape)
        calendar[day], left[day], left[:, at] = at + 1, 0, 0
    return calendar


def dml(given: argparse.Namespace, folder: Path) -> None:
    row("shop", "cfo's share", "DynamicDML's share", "cfo plan, s", "DynamicDML, s")
    for name, none, useful, firms in _firms(given):
        table = []
        for firm in firms:
            (workspace, events), began = ingested(firm, folder), time.perf_counter()
            ours, planned = cfo.plan(workspace=workspace).playbook, time.perf_counter()
            theirs, fitted = dml_calendar(events, firm.actions, "amount"), time.perf_counter()
            rewards = playbook_reward(firm, ours, PEOPLE), true_reward(firm, theirs, PEOPLE)
            table.append(
                [*(_share(r, none, useful) for r in rewards), planned - began, fitted - planned]
            )
        row(name, *np.mean(table, axis=0))


def splits(given: argparse.Namespace, folder: Path) -> None:
    """Experiments whose arms are labels drawn afterwards, so that they differ in nothing."""
    row("arms", "people", "splits", "with a verdict", "a rise in unsubscribes", "another warning")
    for arms, people in ((2, 2_000), (2, 20_000), (4, 20_000)):
        results = []
        for seed in range(given.first, given.first + given.seeds):
            firm = replace(SHOPS["hurrying"], seed=seed, signups=people, sending="drip")
            rng = np.random.default_rng(seed)
            events, names = history(firm), [f"split{n}" for n in range(20)]
            labels = {
                n: pl.when(event="signup").then(pl.Series(rng.integers(arms, size=events.height)))
                for n in names
            }
            blocks = "".join(f'[experiments.{n}]\narm = "{n}"\ncontrol = 0\n' for n in names)
            shutil.rmtree(folder)
            (logs := folder / "logs").mkdir(parents=True)
            events.with_columns(**labels).write_parquet(logs / "events.parquet")
            (logs / "cfo.toml").write_text(firm.settings() + blocks)
            cfo.ingest(logs, workspace=folder / "work")
            results += cfo.evaluate(workspace=folder / "work").experiments
        judged = sum(
            any(lift.verdict in ("better", "worse") for lift in each.lifts) for each in results
        )
        of_unsubscribes = [[w.startswith("Unsubscribes") for w in e.warnings] for e in results]
        rises, others = sum(map(any, of_unsubscribes)), sum(not all(e) for e in of_unsubscribes)
        row(arms, people, len(results), judged, rises, others)


def million(given: argparse.Namespace, folder: Path) -> None:
    firm = replace(SHOPS["hurrying"], signups=1_000_000, signup_days=365)
    (logs := folder / "logs").mkdir()
    history(firm).write_parquet(logs / "events.parquet")
    (logs / "cfo.toml").write_text(firm.settings() + _ONCE)
    run_cfo("ingest", logs, "--workspace", folder / "work")
    row("without a window, s", "GiB", "with one, s", "GiB", "ratio")
    for turn in range(-1, given.turns):  # The first compiles.
        found = []
        for line in ("", "window = 90\n"):
            (logs / "cfo.toml").write_text(firm.settings().replace("window = 90\n", line) + _ONCE)
            found += run_cfo("plan", "--workspace", folder / "work")[:2]
        if turn >= 0:
            row(*found, found[2] / found[0])


if __name__ == "__main__":
    parts = {each.__name__: each for each in (playbook, dml, horizon, splits, million)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=parts)
    for option, default in {
        "seeds": 10,
        "first": 100,
        "signups": 100_000,
        "days": None,
        "turns": 3,
    }.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    parser.add_argument("--shops", nargs="+", choices=SHOPS, default=list(SHOPS))
    parser.add_argument("--law", type=Path, help="for horizon: an independent simulator")
    parser.add_argument("--again", type=float, default=0.0, help="the share who order twice")
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        arguments = parser.parse_args()
        parts[arguments.what](arguments, Path(scratch))
