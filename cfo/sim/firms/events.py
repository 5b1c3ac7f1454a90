"""What a firm's systems log: a whole history at once, or a campaign date by date."""

import datetime

import numpy as np
import polars as pl

from cfo.sim.firms.clock import LAST_HOUR
from cfo.sim.firms.firm import AMOUNTS, FIRST_DATE, Firm
from cfo.sim.firms.population import Day, Population

_EVENTS = ["signup", "sent", "open", "click", "pricing_view", "unsubscribe", "convert"]
_ORDER = ("second", "event", "who")
_FIRST_SECOND = (FIRST_DATE - datetime.date(1970, 1, 1)).days * 86400


def _rows(
    event: str, who: np.ndarray, date: np.ndarray, hour: np.ndarray, **more: np.ndarray
) -> pl.DataFrame:
    second = date * 86400 + (hour * 3600).astype(np.int64)
    kind = np.full(len(who), _EVENTS.index(event), np.int8)
    return pl.DataFrame({"who": who, "second": second, "event": kind, **more})


def _signups(people: Population, who: np.ndarray) -> pl.DataFrame:
    return _rows("signup", who, people.born[who], people.clock.signup[who])


def _happenings(people: Population, day: Day) -> list[pl.DataFrame]:
    date, tracking = people.born[day.who] + day.day, people.firm.tracking

    def rows(event: str, did: np.ndarray, hour: np.ndarray, **more: np.ndarray) -> pl.DataFrame:
        at = np.flatnonzero(did)
        return _rows(event, day.who[at], date[at], hour[at], **{k: v[at] for k, v in more.items()})

    sent, email = (day.actions > 0) & (day.send_time < day.purchase_time), {"day": day.day}
    email["action"] = day.actions
    fetches, leave_time = people.prefetches[day.who], np.minimum(day.read_time, LAST_HOUR)
    open_time = np.where(fetches, day.send_time + 0.015, day.read_time)
    buys = np.isfinite(day.purchase_time) & (day.purchase_time >= 0)
    return [
        rows("sent", sent, day.send_time, **email),
        rows("open", sent & (day.reads | fetches) & (tracking != "none"), open_time, **email),
        rows("click", sent & day.clicks & (tracking == "clicks"), day.read_time + 0.01, **email),
        rows("pricing_view", day.signal_time < day.purchase_time, day.signal_time),
        rows("unsubscribe", sent & day.leaves, leave_time, **email),
        rows("convert", buys, day.purchase_time, amount=day.amount),
    ]


def _as_log(people: Population, ids: pl.Series, rows: pl.DataFrame) -> pl.DataFrame:
    """The plain event log. Sign-ups carry the attributes."""
    blank = pl.DataFrame(schema={"day": pl.Int64, "action": pl.Int64, "amount": pl.Float64})
    rows = pl.concat([rows, blank], how="diagonal")
    consumer_id, signed_up = pl.lit(ids).gather("who"), pl.when(pl.col("event") == 0).then("who")
    return rows.select(
        consumer_id.alias("consumer_id"),
        pl.from_epoch(pl.col("second") + _FIRST_SECOND).alias("timestamp"),
        pl.lit(pl.Series(_EVENTS)).gather("event").alias("event"),
        pl.lit(pl.Series(people.firm.actions)).gather("action").alias("email_type"),
        pl.concat_str(consumer_id, pl.col("day") + 1, separator="-").alias("message_id"),
        *[pl.col("amount").round(2)] * (people.firm.reward.form in AMOUNTS),
        *(pl.lit(column).gather(signed_up) for column in people.attributes),
    )


def numbered(prefix: str, count: int, first: int = 0) -> pl.Series:
    return prefix + pl.Series(np.arange(count) + first).cast(pl.String)


def history(firm: Firm) -> pl.DataFrame:
    """The firm's log under its own sending."""
    people = Population(firm, firm.signups, firm.seed)
    parts = [_signups(people, np.arange(len(people)))]
    for _ in range(firm.horizon):
        parts += _happenings(people, people.step(people.past_sending()))
    rows = pl.concat(parts, how="diagonal")
    if firm.is_cut_off:
        rows = rows.filter(pl.col("second") < firm.signup_days * 86400)
    return _as_log(people, numbered("h", len(people)), rows.sort(_ORDER))


class Town:
    """A firm's people by the calendar, from date number `today`. Call `signups` and then `live`."""

    def __init__(self, firm: Firm, today: int = 0, ids: pl.Series | None = None) -> None:
        self.people = Population(firm, firm.signups, firm.seed, first=today)
        self.today, self._end = today, today + firm.signup_days + firm.horizon - 1
        self.ids = numbered("p", firm.signups) if ids is None else ids
        self._later: list[pl.DataFrame] = []  # late opens and clicks

    @property
    def done(self) -> bool:
        return self.today >= self._end

    @property
    def date(self) -> datetime.date:
        return FIRST_DATE + datetime.timedelta(self.today)

    @property
    def day(self) -> np.ndarray:
        """Of each one's path, from 0."""
        return self.today - self.people.born

    @property
    def _on_path(self) -> np.ndarray:
        return (self.day >= 0) & (self.day < self.people.firm.horizon)

    @property
    def reachable(self) -> np.ndarray:
        """As the date begins. Whoever buys before their send time is not mailed after all."""
        return self._on_path & ~self.people.bought & ~self.people.left

    def results(self) -> dict[str, float]:
        """Per sign-up, expected along each path."""
        return {"reward": float(self.people.expected_reward.mean())}

    def signups(self) -> pl.DataFrame:
        """The date's sign-ups, in the order of `ids`."""
        return _as_log(self.people, self.ids, _signups(self.people, np.flatnonzero(self.day == 0)))

    def live(self, actions: np.ndarray) -> pl.DataFrame:
        """The date's other events, given an action for everyone."""
        who = np.flatnonzero(self._on_path)
        new = _happenings(self.people, self.people.step(actions[who], who))
        rows = pl.concat([*self._later, *new], how="diagonal")
        self.today += 1
        is_past = pl.col("second") < self.today * 86400
        self._later = [rows.filter(~is_past)]
        return _as_log(self.people, self.ids, rows.filter(is_past).sort(_ORDER))
