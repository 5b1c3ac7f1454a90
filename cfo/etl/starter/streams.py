"""The streams that a firm's mail falls into: its campaigns, and its flows with their triggers."""

import datetime
import glob
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from cfo.base import tuning
from cfo.base.settings.campaign import WEEKDAYS
from cfo.base.settings.streams import OWN_TRIGGERS, SIGNUP
from cfo.base.settings.values import identifier, toml
from cfo.etl.days.ingested import Logs
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.meaning.type_names import LABEL_SEPARATOR
from cfo.etl.starter.patterns import first_tag, series_patterns, stem_pattern

DRIP = "drip"  # the stream of the emails that cfo may choose
_MOST_FLOWS, _MOST_WEEKDAYS, _MOST_EVENTS = 10, 4, 30
_RECENT = datetime.timedelta(30)  # The triggers of earlier sends may lie before the log.
_ONE_OFF = 3  # dates, over which a mailer may spread one campaign


@dataclass
class ProposedStream:
    name: str
    labels: list[str]  # patterns
    about: str
    excepted: list[str] = field(default_factory=list)
    weekday: str | None = None
    trigger: str | None = None  # "signup", "convert" or the name of an event


def label_habits(logs: Logs) -> pl.DataFrame:
    """Return a row for each label of a send, the most sent first.

    `dates` is on how many it went, in effect. A campaign goes in bursts, and a flow day after day.
    """
    sends = logs.context.usable.filter(pl.col("event").is_in(SENDS))
    daily = (
        sends.group_by("label", "date").agg(pl.sum("rows").cast(pl.Float64)).sort("label", "date")
    )
    rows, date = pl.col("rows"), pl.col("date")
    labels = daily.group_by("label").agg(
        sends=rows.sum(),
        dates=rows.sum() ** 2 / (rows**2).sum(),
        span=(date.max() - date.min()).dt.total_days() + 1,
        weekday=date.get(rows.arg_max()).dt.weekday(),
    )
    is_in_bursts = 2 * pl.col("dates") <= pl.col("span").clip(len(WEEKDAYS))
    is_large = pl.col("sends") >= tuning.LEAST_PEOPLE * pl.col("dates")
    is_one_off = pl.col("span") <= _ONE_OFF
    return labels.with_columns(
        is_campaign=is_in_bursts & (is_large | is_one_off),
        is_one_off=is_large & (pl.col("dates") <= _ONE_OFF),
    ).sort("sends", "label", descending=[True, False])


def streams_of(
    logs: Logs, labels: pl.DataFrame, background: Sequence[str], drip: Sequence[str]
) -> list[ProposedStream]:
    """Group the `background` into streams. It and `drip` have first tags, and `labels` is `label_habits`."""
    labels = _without_strays(labels)
    tags = pl.Series([first_tag(label) for label in labels["label"]], dtype=pl.String)
    theirs = labels.filter(tags.is_in(list(background)), tags != "")
    if theirs.is_empty():
        return []
    campaigns, everything = theirs.filter("is_campaign"), labels["label"].to_list()
    flows = _flows(theirs.filter(~pl.col("is_campaign"))["label"].to_list(), everything)
    triggers = _triggers(logs, flows)
    streams = [
        ProposedStream(
            _name(own, pattern), [pattern], _in_words(own), trigger=triggers.get(pattern)
        )
        for pattern, own in flows.items()
    ]
    if own_drip := [glob.escape(label) for label in sorted(drip) if label]:
        streams.insert(
            0, ProposedStream(DRIP, own_drip, "the emails under [types]", trigger=SIGNUP)
        )
    not_campaigns = [pattern for each in streams for pattern in each.labels]
    found = [
        ProposedStream("everything", ["*"], "all your marketing mail"),
        *_campaigns(campaigns, everything, not_campaigns),
        *streams[:_MOST_FLOWS],
    ]
    seen = Counter[str]()
    for each in found:
        seen[each.name] += 1
        each.name += f"_{seen[each.name]}" if seen[each.name] > 1 else ""
    return found


def _without_strays(labels: pl.DataFrame) -> pl.DataFrame:
    """Leave out what went once to a handful of people, such as a trial copy of a flow's email."""
    is_stray = pl.col("is_campaign") & (pl.col("sends") < tuning.LEAST_PEOPLE)
    sends = pl.col("sends")
    are_few = sends.filter(is_stray).sum() < tuning.LEAST_SHARE * sends.sum()
    return labels.filter(~(is_stray & are_few))


def _in_words(labels: Sequence[str]) -> str:
    names = sorted({first_tag(label) for label in labels})
    return f"a flow: {toml(names[:4])}{' and more' if names[4:] else ''}"


def _name(labels: Sequence[str], pattern: str) -> str:
    """A flow that goes by its id is named after its first email."""
    first = min(first_tag(label) for label in labels)
    words = pattern if "*" in pattern else stem_pattern(first, [])
    name = re.sub(r"(^|_)(e_?mail|of|for|no)$", "", identifier(words))
    return "_".join((name or identifier(pattern) or "flow").split("_")[:4])


def _flows(labels: Sequence[str], everything: Sequence[str]) -> dict[str, list[str]]:
    """Return each flow's pattern and labels. An id that only flows carry outlasts any renaming."""
    others = [label for label in everything if label not in labels]
    foreign = {tag for label in others for tag in label.split(LABEL_SEPARATOR)}
    ids = {
        label: [t for t in label.split(LABEL_SEPARATOR)[1:] if t not in foreign] for label in labels
    }
    shared, flows = Counter(tag for own in ids.values() for tag in set(own)), defaultdict(list)
    for label, own in ids.items():
        # The last of several ids is the email's own.
        of_flows = (
            sorted((tag for tag in own if shared[tag] > 1), key=shared.__getitem__) or own[:-1]
        )
        flows[glob.escape(of_flows[0]) if of_flows else stem_pattern(label, others)].append(label)
    return dict(flows)


def _triggers(logs: Logs, flows: Mapping[str, list[str]]) -> dict[str, str]:
    """Return for each flow the rarest event that most of its emails follow after a steady wait."""
    words, last_date = logs.vocabulary, logs.context.last_date
    is_own = pl.col("event").is_in(OWN_TRIGGERS)
    candidates = words.filter(is_own | ((pl.col("why") == "unmapped_event") & ~pl.col("bars")))
    candidates = candidates.with_columns(trigger=pl.when(is_own).then("event").otherwise("name"))
    sizes = (
        candidates.group_by("trigger")
        .agg(pl.sum("rows"))
        .top_k(_MOST_EVENTS, by=["rows", "trigger"])
    )
    candidates = candidates.join(sizes, "trigger", "semi")
    patterns = {label: pattern for pattern, labels in flows.items() for label in labels}
    sends = words.filter(pl.col("event").is_in(SENDS), pl.col("label").is_in(list(patterns)))
    if sends.is_empty() or candidates.is_empty() or not last_date:
        return {}
    given = {
        "flow_words": sends.select("word_id", "label").unique(),
        "trigger_words": candidates.select("word_id", "trigger").unique(),
        "since": last_date - _RECENT,
    }
    parts = logs.map_words(
        lambda part: part.frame("days/flow_waits", **given),
        pl.concat([sends, candidates.drop("trigger")]),
    )
    waits = pl.concat(parts).group_by("label", "trigger", "days").agg(pl.sum("sends"))
    # A wait of whole days may be a little shorter or longer, so two neighbouring days count as one.
    pairs = pl.concat([waits, waits.with_columns(pl.col("days") + 1)]).drop_nulls("days")
    pairs = pairs.group_by("label", "trigger", "days").agg(pl.sum("sends"))
    steady = pairs.group_by("label", "trigger").agg(steady=pl.max("sends"))
    shares = (
        waits.group_by("label", "trigger")
        .agg(pl.sum("sends"))
        .join(steady, ["label", "trigger"], "left")
        .group_by("trigger", flow=pl.col("label").replace(patterns))
        .agg(share=pl.sum("steady") / pl.sum("sends"))
    )
    share = pl.col("share")
    fitting = shares.filter(
        share >= tuning.MOST, share >= tuning.NEARLY_ALL * share.max().over("flow")
    )
    best = fitting.join(sizes, "trigger").sort("rows", "trigger").unique("flow", keep="first")
    return dict(best.select("flow", "trigger").iter_rows())


def _campaigns(
    campaigns: pl.DataFrame, everything: Sequence[str], not_campaigns: list[str]
) -> Iterator[ProposedStream]:
    dates = dict(campaigns.select("label", pl.col("dates").round().cast(pl.Int64)).iter_rows())
    series = series_patterns(dates, [label for label in everything if label not in dates])
    for pattern, own in series.items():
        about = f"campaigns such as {toml(first_tag(own[0]))}"
        yield ProposedStream(_name(own, pattern), [pattern], about)
    rest = campaigns.filter(
        ~pl.col("label").is_in([label for own in series.values() for label in own])
    )
    if rest.is_empty():
        return
    excepted = [*not_campaigns, *series]
    name, about = ("other_campaigns", "all other") if series else ("campaigns", "all")
    yield ProposedStream(name, ["*"], f"{about} campaigns; add any new flow to except", excepted)
    weekdays = rest["weekday"].value_counts().filter(pl.col("count") >= _ONE_OFF).sort("weekday")
    is_regular = weekdays["count"].sum() >= tuning.NEARLY_ALL * rest.height
    if not series and is_regular and 1 < weekdays.height <= _MOST_WEEKDAYS:
        for day in (WEEKDAYS[number - 1] for number in weekdays["weekday"]):
            yield ProposedStream(day, ["*"], f"the campaigns of {day.title()}s", excepted, day)


def signals_of(streams: Sequence[ProposedStream]) -> dict[str, str]:
    """Return the events that must become signals, by the name that each gets."""
    events = (each.trigger for each in streams if each.trigger and each.trigger not in OWN_TRIGGERS)
    return {identifier(name): name for name in events if identifier(name) not in ("", "none")}


def streams_text(streams: Sequence[ProposedStream]) -> str:
    lines = [
        "# Your campaigns and flows, which stay in your mailer. `cfo evaluate` shows what each sends, and",
        "# `cfo plan` which are worth a holdout. Streams may overlap, so one email of a flow can be one too.",
    ]
    for each in streams:
        name = each.name if each.name.isascii() else toml(each.name)
        lines += [f"[streams.{name}]  # {each.about}", f"labels = {toml(each.labels)}"]
        if each.excepted:
            lines.append(f"except = {toml(each.excepted)}")
        if each.weekday:
            lines.append(f"weekdays = {toml([each.weekday])}")
        if each.trigger and (trigger := identifier(each.trigger)) not in ("", "none"):
            lines.append(f"trigger = {toml(trigger)}")
        lines.append("")
    return "\n".join(lines)
