"""The demo's synthetic firm, with a seven-day trial, and the exports of its app, mailer and shop.

About one sign-up in eight buys, some on their first visit. Day 1's email goes half an hour after
sign-up, and later ones from 9:00. An email works only once, and only if it is opened. The tutorial
helps solo users and the case study helps teams, and each puts the others off a little. The welcome
helps everyone a little. The discount brings more orders and less money. Keen people both open and buy.
"""

import datetime
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from cfo.base.files.tables import atomically
from cfo.sim.firms.events import Town, numbered
from cfo.sim.firms.exports import as_app_and_sendgrid, as_shopify_and_klaviyo
from cfo.sim.firms.firm import Email, Firm, Law, Reward, Timing

HORIZON, HISTORY_DAYS, _SHARE_TESTED = 7, 21, 0.7
ACTIONS = ("none", "welcome", "tutorial", "case_study", "discount")
DRIP = {1: "welcome", 2: "tutorial", 4: "case_study", 7: "discount"}
_EFFECTS = ((0.15, 0.15), (0.8, -0.25), (-0.25, 0.8), (0.25, 0.2))
_DRIP = [ACTIONS.index(DRIP.get(day + 1, "none")) for day in range(HORIZON)]
_CHANCES = _SHARE_TESTED / len(ACTIONS) + (1 - _SHARE_TESTED) * np.eye(len(ACTIONS))[_DRIP]
FIRM = Firm(
    tuple(Email(name, effects, 0.004) for name, effects in zip(ACTIONS[1:], _EFFECTS, strict=True)),
    horizon=HORIZON,
    conversion=0.11,
    first_visit=0.15,
    trend=0.1,
    keenness=0.6,
    reading=0.45,
    attributes=("plan", "source"),
    timing=Timing("minutes", hour=9),
    law=Law("discount", lasting=1, repeat=0, fatigue=0, discount=0.35, discount_days=HORIZON),
    reward=Reward(worth=90, team_factor=8 / 3, spread=0.2, email=-0.01, unsubscribe=-10),
    chances=tuple(map(tuple, _CHANCES.tolist())),
    drip=tuple(_DRIP),
)
_NAMES = pl.Series(ACTIONS)
_DRIP_LINES = "\n".join(f'{day} = "{name}"' for day, name in DRIP.items())
_TYPE_LINES = "\n".join(f'{name} = "{name}*"' for name in ACTIONS[1:])
SETTINGS = f"""horizon = {HORIZON}
attributes = ["plan", "source"]  # columns of the sign-ups
track_clicks = ["case_study"]  # for the paper's lab, whose states it multiplies
randomised = true  # This firm drew most past sends at random. Leave it out if you did not.

[types]  # patterns of the mailer's labels
{_TYPE_LINES}

[reward]
conversion = "amount"  # a column of the orders
unsubscribe = -10
email = -0.01
currency = "USD"

[schedules.drip]  # by day of the trial
{_DRIP_LINES}

[live]
current = 0.45  # the share who go on getting the drip
schedule = "drip"
holdout = 0.1
random = 0
max_per_type = 2
test_size = 18000
"""


class DemoFirm:
    """So many sign up over `days` days. Each day, call `sign_up` and then `live`."""

    def __init__(self, consumers: int, days: int, seed: int) -> None:
        self.ids = numbered(f"u{seed}-", consumers, first=1)
        firm = replace(FIRM, seed=seed, signups=consumers, signup_days=days)
        self._town = Town(firm, ids=self.ids)
        self.is_past = self._town.people.born < HISTORY_DAYS  # The others join the campaign.
        self._sent = np.zeros((consumers, HORIZON), np.int64)
        self._events: list[np.ndarray] = []

    @property
    def date(self) -> datetime.date:
        return self._town.date

    def reachable(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Those of the campaign who may be mailed today, and the emails that they have had."""
        who = np.flatnonzero(self._town.reachable & ~self.is_past)
        ids, today = self.ids[who], self._town.day[who]
        people = self._town.people.attributes[who].with_columns(consumer_id=ids, day=today + 1)
        row, day = np.nonzero(self._sent[who])
        emails = {
            "consumer_id": ids[row],
            "days_ago": today[row] - day,
            "action": _NAMES.gather(self._sent[who[row], day]),
        }
        return people, pl.DataFrame(emails).with_columns(sends=1)

    def live_the_past(self) -> None:
        for _ in range(HISTORY_DAYS):
            self.sign_up()
            self.live()

    def sign_up(self) -> None:
        self._events.append(self._town.signup_rows())

    def live(self, sends: pl.DataFrame | None = None) -> None:
        """A day passes. `sends` is the campaign's list."""
        town = self._town
        actions, who = town.people.past_sending(), np.flatnonzero(town.reachable)
        if sends is not None:
            listed = who[~self.is_past[who]]
            numbers = sends["action"].replace_strict(ACTIONS, range(len(ACTIONS)))
            found = self.ids[listed].replace_strict(sends["consumer_id"], numbers, default=0)
            actions[listed] = found.to_numpy()
        self._sent[who, town.day[who]] = actions[who]
        self._events.append(town.live_rows(actions))

    def export(self, folder: Path, shopify: bool = False) -> int:
        """Write what has happened since the last export. Returns the number of rows."""
        layout = as_shopify_and_klaviyo if shopify else as_app_and_sendgrid
        events, self._events = self._town.log_of(*self._events), []
        for name, table in layout(events).items():
            if table.height:
                is_json = name in ("sendgrid", "klaviyo-events")
                file = folder / f"{name}-{self.date}.{'jsonl' if is_json else 'csv'}"
                with atomically(file) as partial:
                    table.write_ndjson(partial) if is_json else table.write_csv(partial)
        return events.height
