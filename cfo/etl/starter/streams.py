"""Group a firm's mail into the streams that `cfo init` proposes, and write their blocks of cfo.toml.

A *stream* is mail that stays in the firm's mailer and can be given a holdout. It is either a series
of *campaigns*, which go to many people on set dates, or a *flow*, which goes to each person some
time after a *trigger* such as a checkout. A *label* is the mailer's name for an email, and may hold
several *tags*: the name first, and then any ids. The *drip* is the series of emails after sign-up
that cfo may choose. A stream's labels are given by *patterns*, which are globs such as "Weekly*".
"""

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
_MOST_FLOWS = 10  # that are proposed
_MOST_WEEKDAYS = 4  # Campaigns on more weekdays than this get no stream for each.
_LEAST_ON_WEEKDAY = 3  # campaigns, for a weekday to be a regular one
_MOST_EVENTS = 30  # Only so many of the commonest events are tried as triggers.
_MOST_NAMES_SHOWN = 4  # of a flow's emails, in its comment
_MOST_WORDS = 4  # in a stream's name
_RECENT = datetime.timedelta(30)  # The triggers of earlier sends may lie before the log.
_ONE_OFF = 3  # the number of dates over which a mailer may spread one campaign
_NO_SIGNAL_NAMES = ("", "none")


@dataclass
class ProposedStream:
    """This holds the settings of one block of [streams]."""

    name: str
    labels: list[str]  # the patterns of its labels
    about: str  # a comment that describes it
    excepted: list[str] = field(default_factory=list)  # the patterns of labels that are not in it
    weekday: str | None = None
    trigger: str | None = None  # "signup", "convert" or the name of an event


def label_habits(logs: Logs) -> pl.DataFrame:
    """Return a row for each label of a send, the most sent first, that says how it is sent.

    `dates` is the effective number of dates on which it went (the inverse of Simpson's index), and
    `weekday` is that of its busiest date. A campaign goes in bursts, and a flow day after day.
    `is_one_off` marks a large send on one date or a few, which survey.py keeps out of the drip.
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
    # A label goes in bursts if it goes on at most half of the dates that it spans, or of a week.
    is_in_bursts = 2 * pl.col("dates") <= pl.col("span").clip(len(WEEKDAYS))
    is_large = pl.col("sends") >= tuning.LEAST_PEOPLE * pl.col("dates")
    is_brief = pl.col("span") <= _ONE_OFF
    return labels.with_columns(
        is_campaign=is_in_bursts & (is_large | is_brief),
        is_one_off=is_large & (pl.col("dates") <= _ONE_OFF),
    ).sort("sends", "label", descending=[True, False])


def streams_of(
    logs: Logs, labels: pl.DataFrame, background: Sequence[str], drip: Sequence[str]
) -> list[ProposedStream]:
    """Return the streams to propose, or none if the firm sends nothing but its drip.

    `labels` is the result of `label_habits`. `drip` has the first tags of the emails that cfo may
    choose, and `background` those of all other marketing mail.
    """
    labels = _without_strays(labels)
    tags = pl.Series([first_tag(label) for label in labels["label"]], dtype=pl.String)
    background_labels = labels.filter(tags.is_in(list(background)), tags != "")
    if background_labels.is_empty():
        return []
    all_labels = labels["label"].to_list()
    flow_labels = background_labels.filter(~pl.col("is_campaign"))["label"].to_list()
    flows = _flows(flow_labels, all_labels)
    triggers = _triggers(logs, flows)

    flow_streams = []
    if drip_patterns := [glob.escape(label) for label in sorted(drip) if label]:
        flow_streams.append(
            ProposedStream(DRIP, drip_patterns, about="the emails under [types]", trigger=SIGNUP)
        )
    for pattern, its_labels in flows.items():
        flow_streams.append(
            ProposedStream(
                name=_name(its_labels, pattern),
                labels=[pattern],
                about=_describe_flow(its_labels),
                trigger=triggers.get(pattern),
            )
        )
    flow_patterns = [pattern for stream in flow_streams for pattern in stream.labels]
    streams = [
        ProposedStream("everything", ["*"], about="all your marketing mail"),
        *_campaigns(background_labels.filter("is_campaign"), all_labels, flow_patterns),
        *flow_streams[:_MOST_FLOWS],
    ]
    times_used = Counter[str]()
    for stream in streams:
        times_used[stream.name] += 1
        if times_used[stream.name] > 1:
            stream.name += f"_{times_used[stream.name]}"
    return streams


def _without_strays(labels: pl.DataFrame) -> pl.DataFrame:
    """Leave out what went once to a handful of people, such as a trial copy of a flow's email."""
    is_stray = pl.col("is_campaign") & (pl.col("sends") < tuning.LEAST_PEOPLE)
    sends = pl.col("sends")
    are_few = sends.filter(is_stray).sum() < tuning.LEAST_SHARE * sends.sum()
    return labels.filter(~(is_stray & are_few))


def _describe_flow(labels: Sequence[str]) -> str:
    names = sorted({first_tag(label) for label in labels})
    more = " and more" if len(names) > _MOST_NAMES_SHOWN else ""
    return f"a flow: {toml(names[:_MOST_NAMES_SHOWN])}{more}"


def _name(labels: Sequence[str], pattern: str) -> str:
    """Return a name for the stream of these labels.

    It is made of the pattern's words or, for a flow whose pattern is an id, of its first email's
    name.
    """
    first = min(first_tag(label) for label in labels)
    words = pattern if "*" in pattern else stem_pattern(first, [])
    # A last word that only led up to a number or a date is dropped: "Deals of *" gives "deals".
    name = re.sub(r"(^|_)(e_?mail|of|for|no)$", "", identifier(words))
    return "_".join((name or identifier(pattern) or "flow").split("_")[:_MOST_WORDS])


def _flows(labels: Sequence[str], all_labels: Sequence[str]) -> dict[str, list[str]]:
    """Group these labels into flows, and return each flow's pattern with its labels.

    A flow goes by its id where the labels have one, since that outlasts any renaming. Otherwise it
    goes by the beginning of its emails' names.
    """
    others = [label for label in all_labels if label not in labels]
    tags_of_others = {tag for label in others for tag in label.split(LABEL_SEPARATOR)}
    ids_by_label = {
        label: [tag for tag in label.split(LABEL_SEPARATOR)[1:] if tag not in tags_of_others]
        for label in labels
    }
    n_labels_with = Counter(tag for ids in ids_by_label.values() for tag in set(ids))
    flows = defaultdict(list)
    for label, ids in ids_by_label.items():
        # The flow's id is the rarest that several labels share. Failing that it is the first of
        # several, since the last is the email's own.
        shared_ids = [tag for tag in ids if n_labels_with[tag] > 1]
        flow_ids = sorted(shared_ids, key=lambda tag: n_labels_with[tag]) or ids[:-1]
        pattern = glob.escape(flow_ids[0]) if flow_ids else stem_pattern(label, others)
        flows[pattern].append(label)
    return dict(flows)


def _triggers(logs: Logs, flows: Mapping[str, list[str]]) -> dict[str, str]:
    """Return for each flow the rarest event that most of its emails follow after a steady wait.

    A *word* is one distinct way in which a file describes events, and the vocabulary counts them.
    """
    words, last_date = logs.vocabulary, logs.context.last_date
    # A trigger is a sign-up, a purchase, or any unknown event that does not forbid mail (`bars`).
    is_built_in = pl.col("event").is_in(OWN_TRIGGERS)
    is_unknown = (pl.col("why") == "unmapped_event") & ~pl.col("bars")
    candidates = words.filter(is_built_in | is_unknown).with_columns(
        trigger=pl.when(is_built_in).then(pl.col("event")).otherwise(pl.col("name"))
    )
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
    # For each flow and trigger, this is the share of the sends that came after their commonest
    # wait.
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
    # A very common event precedes every send, so of those that fit about equally well the rarest
    # wins.
    best = fitting.join(sizes, "trigger").sort("rows", "trigger").unique("flow", keep="first")
    return dict(best.select("flow", "trigger").iter_rows())


def _campaigns(
    campaigns: pl.DataFrame, all_labels: Sequence[str], flow_patterns: list[str]
) -> Iterator[ProposedStream]:
    """Yield a stream for each series of campaigns with like names, and one for all the rest.

    Campaigns that have no series, but keep to a few weekdays, also get a stream for each weekday.
    """
    dates = dict(campaigns.select("label", pl.col("dates").round().cast(pl.Int64)).iter_rows())
    series = series_patterns(dates, [label for label in all_labels if label not in dates])
    for pattern, labels in series.items():
        about = f"campaigns such as {toml(first_tag(labels[0]))}"
        yield ProposedStream(_name(labels, pattern), [pattern], about)
    in_a_series = [label for labels in series.values() for label in labels]
    rest = campaigns.filter(~pl.col("label").is_in(in_a_series))
    if rest.is_empty():
        return
    excepted = [*flow_patterns, *series]
    yield ProposedStream(
        name="other_campaigns" if series else "campaigns",
        labels=["*"],
        about=f"{'all other' if series else 'all'} campaigns; add any new flow to except",
        excepted=excepted,
    )
    weekdays = rest["weekday"].value_counts().filter(pl.col("count") >= _LEAST_ON_WEEKDAY)
    is_regular = weekdays["count"].sum() >= tuning.NEARLY_ALL * rest.height
    if not series and is_regular and 1 < weekdays.height <= _MOST_WEEKDAYS:
        for number in weekdays["weekday"].sort():
            day = WEEKDAYS[number - 1]
            about = f"the campaigns of {day.title()}s"
            yield ProposedStream(day, ["*"], about, excepted=excepted, weekday=day)


def signals_of(streams: Sequence[ProposedStream]) -> dict[str, str]:
    """Return the triggers that cfo has no event for, by the name that each gets under [signals]."""
    events = (each.trigger for each in streams if each.trigger and each.trigger not in OWN_TRIGGERS)
    return {identifier(name): name for name in events if identifier(name) not in _NO_SIGNAL_NAMES}


def streams_text(streams: Sequence[ProposedStream]) -> str:
    """Return the blocks of cfo.toml for these streams."""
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
        trigger = identifier(each.trigger) if each.trigger else ""
        if trigger not in _NO_SIGNAL_NAMES:
            lines.append(f"trigger = {toml(trigger)}")
        lines.append("")
    return "\n".join(lines)
