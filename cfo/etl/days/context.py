"""The context holds what the rules from events to days need to know of the whole log.

The rules (sql/days, numbered in docs/logs.md) look at a part of the consumers at a time, so facts
such as the log's last date must be known first. whole_log.py works them out, and `Context.values`
hands them to the SQL. A *word* is one distinct way in which a file describes events (their name,
label, status and so on), and the *vocabulary* counts the events by word and date. A *path* is one
consumer's run of days in the funnel, and a *journey* starts paths after a purchase or another event
instead of at sign-up. A *stream* is mail that stays in the firm's mailer, and needs no paths.
"""

import datetime
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property

import polars as pl

from cfo import sql
from cfo.base.settings.config import Config
from cfo.etl.days import journey
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.storing.loads import Values
from cfo.mdp.funnel import OTHER
from cfo.mdp.history import Packing
from cfo.store.send_times import SendTimes

# In a log with no sign-ups, any of these events starts a path.
_STARTING_EVENTS = (
    *("signup", *SENDS, "background", "open", "click"),
    *("unsubscribe", "bounce", "dropped", "signal"),
)
_DELIVERY_REPORTS = {"delivered", "bounce", "dropped", "undelivered"}
_NEVER_SENT = 99  # the number of a type that a response names and no send has
# These are the columns of `Timing` and `Propensity` in store/send_times.py.
_BOUNDS = {"lowest": pl.List(pl.Int32), "highest": pl.List(pl.Int32)}
_QUANTILE = pl.Struct({"clock": pl.Int32, "seconds": pl.Int32, "share": pl.Float64})
_TIMINGS = pl.Schema(_BOUNDS | {"quantiles": pl.List(_QUANTILE), "typical": _QUANTILE})
_PROPENSITIES = pl.Schema(_BOUNDS | {"chance": pl.Float64})


@dataclass(frozen=True)
class Context:
    """This holds the settings, and the facts about the whole log, that every consumer's days need."""

    config: Config
    now: datetime.datetime  # in UTC; later events are in the future
    types: tuple[str, ...]  # the email types in the funnel's order, without 'other'
    meanings: pl.DataFrame  # a row for each word that is an event or bears on consent
    usable: pl.DataFrame  # the vocabulary's rows that reach the rules and are not in the future
    names: pl.DataFrame  # which person each linked id or address belongs to (`identity.NAMES`)
    order_words: pl.DataFrame  # a row for each word that is about orders (order_words.py)
    loose_changes: pl.DataFrame  # the refunds and cancellations that name an order and no consumer
    has_orders: bool  # whether an order can be changed, or its amount is wanted
    has_signups: bool
    first_send: datetime.date | None
    last_date: datetime.date | None  # of the latest usable event
    # Sign-ups up to this date count as known, even if they are after `now`.
    signups_until: datetime.date | None = None
    send_times: SendTimes = field(default_factory=SendTimes)  # empty until they are learned
    stalled_after: datetime.date | None = None  # later days lack their purchases or their sends

    @property
    def complete_until(self) -> datetime.date | None:
        """Return the last date up to which the log has all purchases and all sends."""
        return min(filter(None, (self.last_date, self.stalled_after)), default=None)

    @property
    def has_funnel(self) -> bool:
        """Return whether paths matter. They do not in a workspace with streams and no email types."""
        return bool(self.types or not self.config.streams)

    @property
    def numbered(self) -> list[str]:
        """Return the names of the email types, each at the position that is its number in SQL."""
        return sorted({*self.types, OTHER})

    @property
    def packing(self) -> Packing:
        """Return the layout by which a person's history of emails is packed into one integer."""
        return Packing(self.numbered)

    @property
    def starts_with(self) -> list[str]:
        """Return the kinds of event that can start a path. A consumer's first one does (rule 3)."""
        if self.config.journey:
            return ["convert" if journey.signal_of(self.config) is None else "signal"]
        if self.config.start == "send":
            return list(SENDS)
        return ["signup"] if self.has_signups else list(_STARTING_EVENTS)

    @property
    def starting_words(self) -> pl.DataFrame:
        """Return the rows of `meanings` that can start a path."""
        words = self.meanings.filter(pl.col("event").is_in(self.starts_with))
        signal = journey.signal_of(self.config)
        return words if signal is None else words.filter(signal=signal)

    def as_of(self, instant: datetime.datetime, date: datetime.date) -> "Context":
        """Return the context as it was known just before `instant`, at which `date` began."""
        just_before = min(instant - datetime.timedelta(microseconds=1), self.now)
        return replace(self, now=just_before, last_date=date, signups_until=date)

    def until(self, date: datetime.date) -> "Context":
        """Return the context as it would be if the log had ended on that date."""
        return replace(self, config=self.config.model_copy(update={"until": date}), last_date=date)

    @cached_property
    def values(self) -> Values:
        """Return the parameters and the small tables that the queries in sql/days read."""
        config = self.config
        kinds_of_event = set(self.meanings["event"])
        has_resubscribes = "resubscribe" in kinds_of_event
        # A table that can have no rows is given as empty, which saves planning its query.
        may_have_rows = {
            "orders": self.has_orders,
            "no_purchases": self.has_orders,
            "undone": self.has_orders or has_resubscribes,
            "void_sends": bool(kinds_of_event & _DELIVERY_REPORTS),
            "first_attributes": bool(config.signup_columns),
        }
        return {
            **{table: sql.empty(table) for table in may_have_rows if not may_have_rows[table]},
            # The campaign overrides these two: it has stored send times, and goes by times of day.
            "known_endings": sql.empty("known_endings"),
            "counts_from_signup_time": False,
            **date_range(config),
            **journey.values(config, self.first_send, self.has_signups),
            "without_start": self._reason_without_start(),
            **send_time_values(self.send_times),
            "zone": config.timezone,
            "now": self.now,
            "horizon": config.horizon,
            "keep_machines": config.keep_machine_events,
            "scanner_seconds": config.scanner_seconds,
            "starts_with": self.starts_with,
            "first_send": self.first_send,
            "last_date": self.last_date,
            "complete_until": self.complete_until,
            "signups_until": self.signups_until,
            "has_orders": self.has_orders,
            "has_streams": bool(config.streams),
            "has_resubscribes": has_resubscribes,
            "attributes": config.attributes,
            "other": self.numbered.index(OTHER),
            "largest_history": self.packing.largest,
            "linked_names": self.names,
            "order_words": self.order_words,
            "order_names": self.order_words["name"].unique().sort().to_list(),
            "loose_changes": self.loose_changes,
            "meant_words": self._meant_words(),
            "numbered_types": self._numbered_types(),
        }

    def _reason_without_start(self) -> str:
        """Return the reason under which a consumer is left out if nothing starts their path."""
        if self.config.journey:
            return "no_start"
        return "no_signup" if "signup" in self.starts_with else "no_send"

    def _meant_words(self) -> pl.DataFrame:
        """Return each word's event, with the number of its email type or else of its signal."""
        names, type_name = self.numbered, pl.col("type_name")
        type_number = type_name.replace_strict(names, range(len(names)), default=_NEVER_SENT)
        number = pl.when(type_name.is_not_null()).then(type_number).otherwise(pl.col("signal"))
        return self.meanings.select("word_id", "event", "is_flag", type=number)

    def _numbered_types(self) -> pl.DataFrame:
        """Return each type's number, its name and the positions of its bits in a history."""
        names, tracked = self.numbered, self.config.track_clicks
        # With no track_clicks, all types track clicks. That does no harm to one that has none.
        tracks_clicks = [tracked is None or name in tracked for name in names]
        columns = {"type": range(len(names)), "name": names, "tracks_clicks": tracks_clicks}
        return pl.DataFrame(columns | self.packing.positions())


def send_time_values(times: SendTimes) -> Values:
    """Return the learned send times as the tables and parameters that the SQL reads."""
    return {
        "timings": pl.DataFrame(map(asdict, times.timings), _TIMINGS).with_columns(
            waits_for_signup=times.waits_for_signup
        ),
        "propensities": pl.DataFrame(map(asdict, times.propensities), _PROPENSITIES),
        "still_sent": times.still_sent,
    }


def date_range(config: Config) -> dict[str, datetime.date]:
    """Return the first and the last date whose events count, as `since` and `until`."""
    return {"since": config.since or datetime.date.min, "until": config.until or datetime.date.max}
