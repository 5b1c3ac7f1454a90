"""A synthetic firm with a seven-day trial, and the exports of its app, mailer and shop.

About one sign-up in ten buys. An email works only once, and only if it is opened. The tutorial helps
solo users and the case study helps teams, and each puts the others off. The welcome does nothing.
The discount brings more orders and less money. Keen people both open and buy.
"""

import datetime
from pathlib import Path

import numpy as np
import polars as pl

from cfo.base.files.tables import atomically

HORIZON, FIRST_DATE, HISTORY_DAYS = 7, datetime.date(2025, 3, 3), 21
ACTIONS = ("none", "welcome", "tutorial", "case_study", "discount")
DRIP = {1: "welcome", 3: "discount", 5: "tutorial"}
_PLANS, _PRICES, _SOURCES = ("solo", "team"), (90.0, 240.0), ("ads", "search", "referral")
# [action, plan]: what an opened email adds to the log-odds of buying on each later day.
_EFFECTS = np.array([[0, 0], [0, 0], [0.45, -0.2], [-0.2, 0.45], [0.25, 0.2]])
_DISCOUNT, _SHARE_TESTED = 0.35, 0.7
_ADDRESS = (pl.col("user_id") + "@example.com").alias("email")
_CREATED = pl.from_epoch("timestamp").dt.strftime("%Y-%m-%d %H:%M:%S").alias("created_at")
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

[schedules.drip]  # by day of the trial
{_DRIP_LINES}

[live]
current = 0.45  # the share who go on getting the drip
schedule = "drip"
holdout = 0.1
random = 0
max_per_type = 1
"""


class Firm:
    """So many sign up over `days` days. Each day, call `sign_up` and then `live`."""

    def __init__(self, consumers: int, days: int, seed: int) -> None:
        self._luck = luck = np.random.default_rng(seed)
        self.date, self._day = FIRST_DATE, -(np.arange(consumers) * days // consumers)
        self.is_past = self._day > -HISTORY_DAYS  # The others sign up during the campaign.
        self.ids = f"u{seed}-" + pl.Series(np.arange(consumers) + 1).cast(pl.String)
        self._plan = (luck.random(consumers) < 0.3).astype(np.int64)
        self._attributes = pl.DataFrame(
            {
                "plan": pl.Series(_PLANS).gather(self._plan),
                "source": pl.Series(_SOURCES).gather(luck.integers(len(_SOURCES), size=consumers)),
            }
        )
        self._keenness = luck.normal(size=consumers)
        self._price = np.array(_PRICES)[self._plan] * luck.lognormal(0, 0.2, consumers)
        self._sent = np.zeros((consumers, HORIZON), np.int64)
        self._opened = np.zeros((consumers, len(ACTIONS)), np.bool_)
        self._bought, self._left = np.zeros((2, consumers), np.bool_)
        self._tables: dict[str, list[pl.DataFrame]] = {"users": [], "sendgrid": [], "orders": []}

    @property
    def _on_trial(self) -> np.ndarray:
        return (self._day >= 0) & (self._day < HORIZON) & ~self._bought

    def reachable(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Those of the campaign who may be mailed today, and the emails that they have had."""
        who = np.flatnonzero(self._on_trial & ~self._left & ~self.is_past)
        people = self._attributes[who].with_columns(
            consumer_id=self.ids[who], day=self._day[who] + 1
        )
        row, day = np.nonzero(self._sent[who])
        emails = {
            "consumer_id": self.ids[who[row]],
            "days_ago": self._day[who[row]] - day,
            "action": _NAMES.gather(self._sent[who[row], day]),
        }
        return people, pl.DataFrame(emails).with_columns(sends=1)

    def live_the_past(self) -> None:
        for _ in range(HISTORY_DAYS):
            self.sign_up()
            self.live()

    def _rows(self, who: np.ndarray, hour: int) -> pl.DataFrame:
        start = datetime.datetime.combine(self.date, datetime.time(hour), datetime.UTC).timestamp()
        seconds = int(start) + self._luck.integers(3600, size=len(who))
        return pl.DataFrame({"user_id": self.ids[who], "timestamp": seconds})

    def sign_up(self) -> None:
        who = np.flatnonzero(self._day == 0)
        rows = self._rows(who, 4).select("user_id", _ADDRESS, _CREATED)
        self._tables["users"].append(rows.hstack(self._attributes[who]))

    def _actions(self, who: np.ndarray, sends: pl.DataFrame | None) -> np.ndarray:
        """Before the campaign: the drip's, with most days' drawn at random in their place."""
        drip = np.array([ACTIONS.index(DRIP.get(day + 1, "none")) for day in range(HORIZON)])
        drawn = self._luck.integers(len(ACTIONS), size=len(who))
        past = np.where(self._luck.random(len(who)) < _SHARE_TESTED, drawn, drip[self._day[who]])
        if sends is None:
            return past
        numbers = sends["action"].replace_strict(ACTIONS, range(len(ACTIONS)))
        listed = self.ids[who].replace_strict(sends["consumer_id"], numbers, default=0)
        return np.where(self.is_past[who], past, listed.to_numpy())

    def live(self, sends: pl.DataFrame | None = None) -> None:
        """A day passes. `sends` is the campaign's list."""
        who = np.flatnonzero(self._on_trial)

        def happens(logit: np.ndarray | float) -> np.ndarray:
            return self._luck.logistic(size=len(who)) < logit

        actions, keenness, day = (
            self._actions(who, sends) * ~self._left[who],
            self._keenness[who],
            self._day[who],
        )
        sent = actions > 0
        opened, left = sent & happens(0.5 * keenness - 0.3), sent & happens(-5.5)
        self._sent[who, day], self._opened[who[opened], actions[opened]] = actions, True
        moved = (self._opened[who] * _EFFECTS.T[self._plan[who]]).sum(axis=1)
        buyers = who[happens(-4.8 + 0.6 * keenness + 0.1 * day + moved)]
        events = {
            "delivered": sent,
            "open": opened,
            "click": opened & happens(-1.5),
            "unsubscribe": left,
        }
        for hour, (event, did) in zip((8, 10, 11, 12), events.items(), strict=True):
            self._tables["sendgrid"].append(
                self._rows(who[did], hour).select(
                    _ADDRESS,
                    "timestamp",
                    event=pl.lit(event),
                    category=_NAMES.gather(actions[did]),
                    sg_message_id=pl.col("user_id") + f"-{self.date:%m%d}",
                )
            )
        paid = self._price[buyers] * (
            1 - _DISCOUNT * self._opened[buyers, ACTIONS.index("discount")]
        )
        orders = self._rows(buyers, 15).select("user_id", _CREATED, amount=pl.Series(paid.round(2)))
        self._tables["orders"].append(orders)
        self._bought[buyers], self._left[who[left]] = True, True
        self._day += 1
        self.date += datetime.timedelta(1)

    def export(self, folder: Path) -> int:
        """Write what has happened since the last export. Returns the number of rows."""
        written = 0
        for name, parts in self._tables.items():
            if rows := sum(part.height for part in parts):
                is_json = name == "sendgrid"
                file = folder / f"{name}-{self.date}.{'jsonl' if is_json else 'csv'}"
                with atomically(file) as partial:
                    table = pl.concat(part for part in parts if part.height)
                    table.write_ndjson(partial) if is_json else table.write_csv(partial)
                written += rows
            parts.clear()
        return written
