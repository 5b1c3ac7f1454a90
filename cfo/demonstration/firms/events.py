"""Turn the simulated days of a firm's people into the event log that its systems would keep.

`history` gives a whole past at once, under the firm's own sending. A `Town` goes date by date, so that a
caller can choose each day's emails. Events are first kept as compact NumPy records, called rows, and
become a Polars frame only when a log is asked for.
"""

import datetime

import numpy as np
import polars as pl

from cfo.demonstration.firms.clock import LAST_HOUR
from cfo.demonstration.firms.firm import AMOUNTS, CART_MAIL, FIRST_DATE, NEWSLETTER, Firm
from cfo.demonstration.firms.population import BOUGHT_EARLIER, Day, Population

# Within one second, events are logged in this order.
_EVENTS = ["signup", "sent", "open", "click", "signal", "unsubscribe", "convert"]
_NEWSLETTER, _CART_MAIL = -1, -2  # These stand for background mail in a row's `action`.
_NEWSLETTER_HOUR, _CART_HOUR, _BILLING_HOUR = 7.5, 19.0, 12.0
_PREFETCH_HOURS = 0.015  # from a send until a mail app opens the email by itself
_MOMENT = 0.01  # hours, which put an event just after its cause
_END_OF_DAY = 23.999  # the hour of an unsubscribe over background mail
_DAY = 86400  # seconds
_ROW = np.dtype(
    [
        ("who", np.int64),  # the person's row in the population
        ("second", np.int64),  # since the first date began
        ("event", np.int64),  # its place in _EVENTS
        ("day", np.int64),  # of an email, since the sign-up
        ("action", np.int64),
        ("amount", np.float64),
    ]
)
_FIRST_SECOND = (FIRST_DATE - datetime.date(1970, 1, 1)).days * _DAY


def _rows(
    event: str, who: np.ndarray, date: np.ndarray, hour: np.ndarray, **columns: np.ndarray
) -> np.ndarray:
    rows = np.zeros(len(who), _ROW)
    rows["who"] = who
    rows["event"] = _EVENTS.index(event)
    rows["second"] = date * _DAY + (hour * 3600).astype(np.int64)
    for name, column in columns.items():
        rows[name] = column
    return rows


def _signups(people: Population, who: np.ndarray) -> np.ndarray:
    return _rows("signup", who, people.born[who], people.clock.signup[who])


def _rows_of_day(people: Population, day: Day) -> list[np.ndarray]:
    """Return the day's events. Nobody is mailed once the firm has seen their order."""
    date = people.born[day.who] + day.day
    tracking = people.firm.tracking

    def rows(
        event: str, happens: np.ndarray, hour: np.ndarray, **columns: np.ndarray
    ) -> np.ndarray:
        at = np.flatnonzero(happens)
        chosen = {name: column[at] for name, column in columns.items()}
        return _rows(event, day.who[at], date[at], hour[at], **chosen)

    is_billed_late = people.is_billed_late[day.who]
    present_from = people.clock.signup[day.who] * (day.day == 0)
    order_time = np.where(is_billed_late, np.inf, day.purchase_time)  # as the firm sees it
    late_billing_time = 24 * (people.firm.horizon - day.day) + _BILLING_HOUR

    def background(kind: int, gets: np.ndarray, hour: float) -> np.ndarray:
        hours = np.maximum(present_from + _MOMENT, hour)
        kinds = np.full(len(hours), kind)
        return rows("sent", gets & (hours < order_time), hours, day=day.day, action=kinds)

    is_sent = (day.actions > 0) & (day.send_time < order_time)
    email = {"day": day.day, "action": day.actions}
    prefetches = people.prefetches[day.who]
    opens = is_sent & (day.reads | prefetches) & (tracking != "none")
    open_time = np.where(prefetches, day.send_time + _PREFETCH_HOURS, day.read_time)
    clicks = is_sent & day.clicks & (tracking == "clicks")
    buys = np.isfinite(day.purchase_time) & (day.purchase_time != BOUGHT_EARLIER)
    billing_time = np.where(is_billed_late, late_billing_time, order_time)
    leaves_at_night = day.leaves_by_background & (order_time > 24)
    return [
        rows("sent", is_sent, day.send_time, **email),
        rows("open", opens, open_time, **email),
        rows("click", clicks, day.read_time + _MOMENT, **email),
        rows("signal", day.signal_time < order_time, day.signal_time),
        rows("unsubscribe", is_sent & day.leaves, np.minimum(day.read_time, LAST_HOUR), **email),
        rows("convert", buys, billing_time, amount=day.amount),
        background(_NEWSLETTER, day.gets_newsletter, _NEWSLETTER_HOUR),
        background(_CART_MAIL, day.gets_cart_mail, _CART_HOUR),
        rows("unsubscribe", leaves_at_night, np.full(len(date), _END_OF_DAY)),
    ]


def _later_orders(people: Population, who: np.ndarray) -> np.ndarray:
    buyers, days, amount = people.later_orders(who)
    return _rows("convert", buyers, people.born[buyers], 24 * days, amount=amount)


def _in_order(rows: np.ndarray) -> np.ndarray:
    return rows[np.argsort(rows["second"] * len(_EVENTS) + rows["event"], kind="stable")]


def _as_log(people: Population, ids: pl.Series, rows: np.ndarray) -> pl.DataFrame:
    """Return the rows as cfo's plain event log, in which sign-ups carry the attributes."""
    firm = people.firm
    consumer_id = pl.lit(ids).gather("who")
    event = pl.col("event")
    time = pl.from_epoch(pl.col("second") + _FIRST_SECOND)
    if_drip_email = pl.when(pl.col("action") > 0)
    label = pl.coalesce(
        pl.lit(pl.Series(firm.actions)).gather(if_drip_email.then("action")),
        pl.when(action=_CART_MAIL).then(pl.lit(CART_MAIL)),
        pl.when(action=_NEWSLETTER).then(f"{NEWSLETTER} " + time.dt.date().cast(pl.String)),
    )
    message_id = pl.concat_str(consumer_id, pl.col("day") + 1, separator="-")
    _, signal_event = firm.signal
    event_names = pl.Series(_EVENTS).replace("signal", signal_event)
    columns = [
        consumer_id.alias("consumer_id"),
        time.alias("timestamp"),
        pl.lit(event_names).gather(event).alias("event"),
        label.alias("email_type"),
        if_drip_email.then(message_id).alias("message_id"),
    ]
    if firm.reward.form in AMOUNTS:
        columns.append(pl.when(event == _EVENTS.index("convert")).then("amount").round(2))
    who_signs_up = pl.when(event == _EVENTS.index("signup")).then("who")
    columns += [pl.lit(attribute).gather(who_signs_up) for attribute in people.attributes]
    return pl.DataFrame({name: rows[name] for name in rows.dtype.names or ()}).select(columns)


def numbered(prefix: str, count: int, first: int = 0) -> pl.Series:
    """Return `count` ids, such as p0, p1 and p2."""
    return prefix + pl.Series(np.arange(count) + first).cast(pl.String)


def history(firm: Firm) -> pl.DataFrame:
    """Return the firm's whole log under its own sending."""
    people = Population(firm, firm.signups, firm.seed)
    parts = [_signups(people, np.arange(len(people)))]
    for _ in range(firm.horizon):
        parts += _rows_of_day(people, people.step(people.past_sending()))
    rows = np.concatenate([*parts, _later_orders(people, np.arange(len(people)))])
    if firm.is_cut_off:
        rows = rows[rows["second"] < firm.signup_days * _DAY]
    if firm.export_begins:
        is_mail = ~np.isin(rows["event"], [_EVENTS.index(name) for name in ("signup", "convert")])
        is_known = (people.born >= firm.export_begins) | people.bought
        is_before_export = rows["second"] < firm.export_begins * _DAY
        rows = rows[~(is_before_export & is_mail) & is_known[rows["who"]]]
    return _as_log(people, numbered("h", len(people)), _in_order(rows))


class Town:
    """This lets a firm's people live by the calendar, from the date number `today`.

    On each date, call `signups` and then `live`, or their two counterparts that return rows.
    """

    def __init__(self, firm: Firm, today: int = 0, ids: pl.Series | None = None) -> None:
        self.people = Population(firm, firm.signups, firm.seed, first=today)
        self.today = today
        self._end = today + firm.signup_days + firm.horizon - 1
        self.ids = numbered("p", firm.signups) if ids is None else ids
        self._future_rows = np.zeros(0, _ROW)  # late opens and clicks, and later orders

    @property
    def done(self) -> bool:
        return self.today >= self._end

    @property
    def date(self) -> datetime.date:
        return FIRST_DATE + datetime.timedelta(self.today)

    @property
    def day(self) -> np.ndarray:
        """Return each person's days since their sign-up, which are negative before it."""
        return self.today - self.people.born

    @property
    def _is_within_horizon(self) -> np.ndarray:
        return (self.day >= 0) & (self.day < self.people.firm.horizon)

    @property
    def reachable(self) -> np.ndarray:
        """Return who may be mailed as the date begins. Some will buy before their email is due."""
        return self._is_within_horizon & ~self.people.bought & ~self.people.left

    def results(self) -> dict[str, float]:
        """Return the mean expected reward per sign-up."""
        return {"reward": float(self.people.expected_reward.mean())}

    def signup_rows(self) -> np.ndarray:
        return _signups(self.people, np.flatnonzero(self.day == 0))

    def live_rows(self, actions: np.ndarray) -> np.ndarray:
        who = np.flatnonzero(self._is_within_horizon)
        new = _rows_of_day(self.people, self.people.step(actions[who], who))
        finished = who[self.people.day[who] == self.people.firm.horizon]
        rows = np.concatenate([self._future_rows, *new, _later_orders(self.people, finished)])
        self.today += 1
        is_past = rows["second"] < self.today * _DAY
        self._future_rows = rows[~is_past]
        return _in_order(rows[is_past])

    def log_of(self, *rows: np.ndarray) -> pl.DataFrame:
        """Return the rows as one log. That is quicker than making a log for each date."""
        return _as_log(self.people, self.ids, np.concatenate(rows))

    def signups(self) -> pl.DataFrame:
        """Return the date's sign-ups, in the order of `ids`."""
        return self.log_of(self.signup_rows())

    def live(self, actions: np.ndarray) -> pl.DataFrame:
        """Let the date pass, given an action for everyone, and return its other events."""
        return self.log_of(self.live_rows(actions))
