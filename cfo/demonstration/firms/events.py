"""What a firm's systems log: a whole history at once, or a campaign date by date."""

import datetime

import numpy as np
import polars as pl

from cfo.demonstration.firms.clock import LAST_HOUR
from cfo.demonstration.firms.firm import AMOUNTS, CART_MAIL, FIRST_DATE, NEWSLETTER, Firm
from cfo.demonstration.firms.population import Day, Population

_EVENTS = ["signup", "sent", "open", "click", "signal", "unsubscribe", "convert"]
_NEWSLETTER, _CART_MAIL = -1, -2  # in place of an action
_NEWSLETTER_HOUR, _CART_HOUR, _BILLING_HOUR = 7.5, 19.0, 12.0
_ROW = np.dtype(
    [(name, np.int64) for name in ("who", "second", "event", "day", "action")]
    + [("amount", np.float64)]
)
_FIRST_SECOND = (FIRST_DATE - datetime.date(1970, 1, 1)).days * 86400


def _rows(
    event: str, who: np.ndarray, date: np.ndarray, hour: np.ndarray, **more: np.ndarray
) -> np.ndarray:
    rows = np.zeros(len(who), _ROW)
    rows["who"], rows["event"] = who, _EVENTS.index(event)
    rows["second"] = date * 86400 + (hour * 3600).astype(np.int64)
    for name, column in more.items():
        rows[name] = column
    return rows


def _signups(people: Population, who: np.ndarray) -> np.ndarray:
    return _rows("signup", who, people.born[who], people.clock.signup[who])


def _happenings(people: Population, day: Day) -> list[np.ndarray]:
    date, tracking = people.born[day.who] + day.day, people.firm.tracking

    def rows(event: str, did: np.ndarray, hour: np.ndarray, **more: np.ndarray) -> np.ndarray:
        at = np.flatnonzero(did)
        return _rows(event, day.who[at], date[at], hour[at], **{k: v[at] for k, v in more.items()})

    is_late, signup = people.is_billed_late[day.who], people.clock.signup[day.who] * (day.day == 0)
    ordered = np.where(is_late, np.inf, day.purchase_time)
    billed = 24 * (people.firm.horizon - day.day) + _BILLING_HOUR

    def background(kind: int, gets: np.ndarray, hour: float) -> np.ndarray:
        hours = np.maximum(signup + 0.01, hour)
        kinds = np.full(len(hours), kind)
        return rows("sent", gets & (hours < ordered), hours, day=day.day, action=kinds)

    sent, email = (day.actions > 0) & (day.send_time < ordered), {"day": day.day}
    email["action"] = day.actions
    fetches, leave_time = people.prefetches[day.who], np.minimum(day.read_time, LAST_HOUR)
    open_time = np.where(fetches, day.send_time + 0.015, day.read_time)
    buys = np.isfinite(day.purchase_time) & (day.purchase_time >= 0)
    return [
        rows("sent", sent, day.send_time, **email),
        rows("open", sent & (day.reads | fetches) & (tracking != "none"), open_time, **email),
        rows("click", sent & day.clicks & (tracking == "clicks"), day.read_time + 0.01, **email),
        rows("signal", day.signal_time < ordered, day.signal_time),
        rows("unsubscribe", sent & day.leaves, leave_time, **email),
        rows("convert", buys, np.where(is_late, billed, ordered), amount=day.amount),
        background(_NEWSLETTER, day.gets_newsletter, _NEWSLETTER_HOUR),
        background(_CART_MAIL, day.gets_cart_mail, _CART_HOUR),
        rows("unsubscribe", day.leaves_by_background & (ordered > 24), 0 * signup + 23.999),
    ]


def _later_orders(people: Population, who: np.ndarray) -> np.ndarray:
    buyers, days, amount = people.later_orders(who)
    return _rows("convert", buyers, people.born[buyers], 24 * days, amount=amount)


def _in_order(rows: np.ndarray) -> np.ndarray:
    return rows[np.argsort(rows["second"] * len(_EVENTS) + rows["event"], kind="stable")]


def _as_log(people: Population, ids: pl.Series, rows: np.ndarray) -> pl.DataFrame:
    """The plain event log. Sign-ups carry the attributes."""
    consumer_id, event = pl.lit(ids).gather("who"), pl.col("event")
    of_email, is_order = pl.when(pl.col("action") > 0), event == _EVENTS.index("convert")
    time = pl.from_epoch(pl.col("second") + _FIRST_SECOND)
    label = pl.coalesce(
        pl.lit(pl.Series(people.firm.actions)).gather(of_email.then("action")),
        pl.when(action=_CART_MAIL).then(pl.lit(CART_MAIL)),
        pl.when(action=_NEWSLETTER).then(f"{NEWSLETTER} " + time.dt.date().cast(pl.String)),
    )
    message_id = pl.concat_str(consumer_id, pl.col("day") + 1, separator="-")
    return pl.DataFrame({name: rows[name] for name in rows.dtype.names or ()}).select(
        consumer_id.alias("consumer_id"),
        time.alias("timestamp"),
        pl.lit(pl.Series(_EVENTS).replace("signal", people.firm.signal[1]))
        .gather(event)
        .alias("event"),
        label.alias("email_type"),
        of_email.then(message_id).alias("message_id"),
        *[pl.when(is_order).then("amount").round(2)] * (people.firm.reward.form in AMOUNTS),
        *(pl.lit(each).gather(pl.when(event == 0).then("who")) for each in people.attributes),
    )


def numbered(prefix: str, count: int, first: int = 0) -> pl.Series:
    return prefix + pl.Series(np.arange(count) + first).cast(pl.String)


def history(firm: Firm) -> pl.DataFrame:
    """The firm's log under its own sending."""
    people = Population(firm, firm.signups, firm.seed)
    parts = [_signups(people, np.arange(len(people)))]
    for _ in range(firm.horizon):
        parts += _happenings(people, people.step(people.past_sending()))
    rows = np.concatenate([*parts, _later_orders(people, np.arange(len(people)))])
    if firm.is_cut_off:
        rows = rows[rows["second"] < firm.signup_days * 86400]
    if firm.export_begins:
        is_mail = ~np.isin(rows["event"], [_EVENTS.index(name) for name in ("signup", "convert")])
        is_known = (people.born >= firm.export_begins) | people.bought
        rows = rows[
            np.where(rows["second"] < firm.export_begins * 86400, ~is_mail, True)
            & is_known[rows["who"]]
        ]
    return _as_log(people, numbered("h", len(people)), _in_order(rows))


class Town:
    """A firm's people by the calendar, from date number `today`. Call `signups` and then `live`."""

    def __init__(self, firm: Firm, today: int = 0, ids: pl.Series | None = None) -> None:
        self.people = Population(firm, firm.signups, firm.seed, first=today)
        self.today, self._end = today, today + firm.signup_days + firm.horizon - 1
        self.ids = numbered("p", firm.signups) if ids is None else ids
        self._later = np.zeros(0, _ROW)  # late opens and clicks, and later orders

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

    def signup_rows(self) -> np.ndarray:
        return _signups(self.people, np.flatnonzero(self.day == 0))

    def live_rows(self, actions: np.ndarray) -> np.ndarray:
        who = np.flatnonzero(self._on_path)
        new = _happenings(self.people, self.people.step(actions[who], who))
        finished = who[self.people.day[who] == self.people.firm.horizon]
        rows = np.concatenate([self._later, *new, _later_orders(self.people, finished)])
        self.today += 1
        is_past = rows["second"] < self.today * 86400
        self._later = rows[~is_past]
        return _in_order(rows[is_past])

    def log_of(self, *rows: np.ndarray) -> pl.DataFrame:
        """Making one log of many dates' rows is quicker than making a log of each."""
        return _as_log(self.people, self.ids, np.concatenate(rows))

    def signups(self) -> pl.DataFrame:
        """The date's sign-ups, in the order of `ids`."""
        return self.log_of(self.signup_rows())

    def live(self, actions: np.ndarray) -> pl.DataFrame:
        """The date's other events, given an action for everyone."""
        return self.log_of(self.live_rows(actions))
