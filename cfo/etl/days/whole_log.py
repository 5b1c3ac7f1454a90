"""What the rules need to know of the whole log before they look at any one consumer."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial

import polars as pl

from cfo import sql
from cfo.base.errors import require, suggest
from cfo.base.progress import log
from cfo.base.settings.config import Config
from cfo.etl.days import journey
from cfo.etl.days.order_words import loose_changes, order_words
from cfo.etl.read.meaning import type_names
from cfo.etl.read.meaning.event_names import SENDS, signal_of
from cfo.etl.read.storing.identity import stored_names
from cfo.etl.read.storing.loads import Load, Values, events
from cfo.mdp.funnel import OTHER
from cfo.mdp.history import MOST_TYPES, Packing
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.send_times import SendTimes

_STARTING = (
    *("signup", *SENDS, "background", "open", "click"),
    *("unsubscribe", "bounce", "dropped", "signal"),
)
_CHANGES = ["refund", "cancel"]
_NEVER_SENT = 99  # the number of a type that a response names and no send has
_BOUNDS = {"lowest": pl.List(pl.Int32), "highest": pl.List(pl.Int32)}
_QUANTILE = pl.Struct({"clock": pl.Int32, "seconds": pl.Int32, "share": pl.Float64})
_TIMINGS = pl.Schema(_BOUNDS | {"quantiles": pl.List(_QUANTILE), "typical": _QUANTILE})
_PROPENSITIES = pl.Schema(_BOUNDS | {"chance": pl.Float64})


@dataclass(frozen=True)
class Context:
    config: Config
    now: datetime.datetime  # in UTC; later events are in the future
    types: tuple[str, ...]  # in the funnel's order, without 'other'
    meanings: pl.DataFrame  # a row for each word that is an event or bears on consent
    usable: pl.DataFrame  # the vocabulary's rows that reach the rules and are not in the future
    names: pl.DataFrame  # see `identity.NAMES`
    order_words: pl.DataFrame  # see `order_words`
    loose_changes: pl.DataFrame  # sql/days/loose_changes.sql
    has_orders: bool  # whether an order can be changed, or its amount is wanted
    has_signups: bool
    first_send: datetime.date | None
    last_date: datetime.date | None
    signups_until: datetime.date | None = None  # these are known even if they are after `now`
    send_times: SendTimes = field(default_factory=SendTimes)  # see `with_send_times`
    stalled_after: datetime.date | None = None  # later days lack their purchases or their sends

    @property
    def complete_until(self) -> datetime.date | None:
        """The last date on which a day with no purchase and no email is known to be one."""
        return min(filter(None, (self.last_date, self.stalled_after)), default=None)

    @property
    def has_funnel(self) -> bool:
        """A workspace of streams alone has no drip, so nothing rests on its sign-ups' paths."""
        return bool(self.types or not self.config.streams)

    @property
    def numbered(self) -> list[str]:
        """The types as SQL numbers them."""
        return sorted({*self.types, OTHER})

    @property
    def packing(self) -> Packing:
        return Packing(self.numbered)

    @property
    def starts_with(self) -> list[str]:
        """The events of which the first starts a path (rule 3)."""
        if self.config.journey:
            return ["convert" if journey.signal_of(self.config) is None else "signal"]
        if self.config.start == "send":
            return list(SENDS)
        return ["signup"] if self.has_signups else list(_STARTING)

    @property
    def starting_words(self) -> pl.DataFrame:
        """The rows of `meanings` that can start a path."""
        words, signal = (
            self.meanings.filter(pl.col("event").is_in(self.starts_with)),
            journey.signal_of(self.config),
        )
        return words if signal is None else words.filter(signal=signal)

    def as_of(self, instant: datetime.datetime, date: datetime.date) -> "Context":
        """What was known just before the instant at which `date` began."""
        before = min(instant - datetime.timedelta(microseconds=1), self.now)
        return replace(self, now=before, last_date=date, signups_until=date)

    def until(self, date: datetime.date) -> "Context":
        """As if the log had ended on that date."""
        return replace(self, config=self.config.model_copy(update={"until": date}), last_date=date)

    @cached_property
    def values(self) -> Values:
        """The parameters and small tables of sql/days."""
        config, seen = self.config, set(self.meanings["event"])
        has_receipts = bool(seen & {"delivered", "bounce", "dropped", "undelivered"})
        is_needed = {
            "orders": self.has_orders,
            "no_purchases": self.has_orders,
            "undone": self.has_orders or "resubscribe" in seen,
            "void_sends": has_receipts,
            "first_attributes": bool(config.signup_columns),
        }
        return {
            **{table: sql.empty(table) for table, is_so in is_needed.items() if not is_so},
            "known_endings": sql.empty("known_endings"),  # Only the campaign has decisions.
            "counts_from_signup_time": False,  # See days/starts.sql.
            **window(config),
            **journey.values(config, self.first_send, self.has_signups),
            "without_start": "no_start"
            if config.journey
            else "no_signup"
            if "signup" in self.starts_with
            else "no_send",
            **clocks_of(self.send_times),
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
            "has_resubscribes": "resubscribe" in seen,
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

    def _meant_words(self) -> pl.DataFrame:
        names = self.numbered
        number = pl.col("type_name").replace_strict(names, range(len(names)), default=_NEVER_SENT)
        typed = pl.when(pl.col("type_name").is_not_null()).then(number).otherwise("signal")
        return self.meanings.select("word_id", "event", "is_flag", type=typed)

    def _numbered_types(self) -> pl.DataFrame:
        # With no track_clicks, a type that turns out to have no counted click needs no special care.
        names, tracked = self.numbered, self.config.track_clicks
        tracks = [tracked is None or name in tracked for name in names]
        columns = {"type": range(len(names)), "name": names, "tracks_clicks": tracks}
        return pl.DataFrame(columns | self.packing.positions())


def clocks_of(times: SendTimes) -> Values:
    """For sql/macros/clocks.sql."""
    return {
        "timings": pl.DataFrame(map(asdict, times.timings), _TIMINGS).with_columns(
            waits_for_signup=times.waits_for_signup
        ),
        "propensities": pl.DataFrame(map(asdict, times.propensities), _PROPENSITIES),
        "still_sent": times.still_sent,
    }


def window(config: Config) -> dict[str, datetime.date]:
    return {"since": config.since or datetime.date.min, "until": config.until or datetime.date.max}


def row_reason(config: Config) -> pl.Expr:
    """Why the vocabulary's rows are left out before any rule sees them, or null."""
    dates, responses = window(config), pl.col("event").is_in(["open", "click"])
    is_loose = pl.col("event").is_in(_CHANGES) & (pl.col("problem") == "no_consumer")
    return (
        pl.when(pl.col("event").is_null())
        .then("why")
        .when(is_loose)
        .then(pl.lit("change_by_order_id"))
        .when(pl.col("problem").is_not_null())
        .then("problem")
        .when(~pl.col("date").is_between(dates["since"], dates["until"]))
        .then(pl.lit("outside_since_until"))
        .when(pl.col("machine") & responses & (not config.keep_machine_events))
        .then(pl.lit("machine_event"))
    )


def build_context(
    store: Store,
    config: Config,
    loads: Sequence[Load],
    vocabulary: pl.DataFrame,
    now: datetime.datetime,
    types: Sequence[str] | None = None,
) -> Context:
    """`vocabulary` comes from `with_events`. `types` are worked out unless they are given."""
    usable = vocabulary.filter(row_reason(config).is_null(), pl.col("first_at") <= now)
    sends = usable.filter(pl.col("event").is_in(SENDS))
    labels = sends["label"].unique().sort().to_list()
    type_of = partial(type_names.type_of, config=config, learnt=notes.OWN_LABELS.read(store) or {})
    if types is None:
        others = (
            usable.filter(event="background")["label"].unique().to_list()
            if config.background
            else []
        )
        types = [
            name
            for name in config.types
            if name != OTHER
            and not (config.background and type_names.is_background(name, config, labels + others))
        ]
        if not config.types:
            own = {label: type_of(label) or OTHER for label in labels}
            typed = sends.with_columns(type_name=pl.col("label").replace(own))
            types = type_names.choose_types(own, lambda: _sends(store, config, loads, typed, now))
    require(
        len(types) <= MOST_TYPES,
        f"cfo.toml has {len(types)} types, and the limit is {MOST_TYPES}. Merge some.",
    )
    for name in config.track_clicks or []:
        if name not in (*types, *config.types, OTHER):
            fault = f"track_clicks in cfo.toml names '{name}', which is not an email type"
            require(not config.types, f"{fault}. {suggest(name, types)}")
            log.warning(f"{fault} in the logs so far.")
    meant = vocabulary.filter(
        pl.col("event").is_not_null() | pl.col("bars") | (pl.col("agrees") > 0)
    )
    flagged = pl.col("load_id").is_in([load.id for load in loads if load.source.flag])
    words = meant.unique("word_id", maintain_order=True).select(
        "word_id", "load_id", "name", "label", "event", "bars", "not_yet", "agrees", is_flag=flagged
    )
    of_orders = order_words(vocabulary, loads)
    selling = set(of_orders["load_id"])
    may_change = any(
        not load.columns or load.source.refunded or load.source.amount or load.source.order
        for load in loads
        if load.id in selling
    ) or bool(((of_orders["role"] != "convert") | of_orders["kind"].is_not_null()).any())
    return Context(
        config,
        now,
        tuple(types),
        meanings=_with_types(words, config, types, labels, type_of),
        usable=usable,
        names=stored_names(store),
        order_words=of_orders,
        loose_changes=loose_changes(store, loads, vocabulary, of_orders),
        has_orders=may_change or config.reward.column is not None,
        has_signups=bool((usable["event"] == "signup").any()),
        first_send=sends.select(pl.col("date").min()).item(),
        last_date=usable.select(pl.col("date").max()).item(),
    )


def _sends(
    store: Store, config: Config, loads: Sequence[Load], sends: pl.DataFrame, now: datetime.datetime
) -> dict[str, int]:
    words = sends.select("word_id", "label", "type_name").unique()
    given = {"named_labels": words, "now": now, **window(config)}
    return dict(store.sql.run("days/sends_per_label", **given, **events(store, loads)))


def _with_types(
    words: pl.DataFrame,
    config: Config,
    types: Sequence[str],
    sent_labels: Sequence[str],
    type_of: Callable[[str], str | None],
) -> pl.DataFrame:
    """A send with no type is 'other'; a response with none names no type."""
    labels = words["label"].unique().to_list()
    if config.types:
        found = list(map(type_of, labels))
    else:
        sent = set(map(type_of, sent_labels))
        blank = ("",) if "None" in sent_labels else ("", "None")
        own = [None if label.strip() in blank else type_of(label) for label in labels]
        found = [OTHER if name in sent and name not in types else name for name in own]
    named = pl.col("label").replace_strict(labels, found, return_dtype=pl.String)
    # Where one column is both event and type, 'email_open' is not the name of a type.
    only_its_event = (pl.col("label") == pl.col("name")) & (not config.types)
    names = words.filter(event="signal")["name"].unique().to_list()
    signals = {name: signal_of(name, config) for name in names}
    return words.with_columns(
        signal=pl.when(event="signal").then(
            pl.col("name").replace_strict(signals, default=None, return_dtype=pl.Int64)
        ),
        type_name=pl.when(pl.col("event").is_in(SENDS))
        .then(pl.when(named.is_in(list(types))).then(named).otherwise(pl.lit(OTHER)))
        .when(
            pl.col("event").is_in(["open", "click", "bounce", "dropped", "undelivered"])
            & ~only_its_event
        )
        .then(named),
    )
