"""Write the proposed cfo.toml: how to read the files, and then what they show of the firm's mail."""

import datetime
import logging
import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import polars as pl

from cfo.base import tuning
from cfo.base.errors import CfoError
from cfo.base.progress import log
from cfo.base.settings.text import CONFIG_NAME
from cfo.base.settings.values import toml
from cfo.etl.days.ingested import Logs
from cfo.etl.days.late_buying import late_buying
from cfo.etl.ingest import ingest_files
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.meaning.type_names import (
    LABEL_SEPARATOR,
    MOST_TYPES_UNASKED,
    own_type,
    types_block,
)
from cfo.etl.read.proposals.proposed_settings import Draft, draft_of
from cfo.etl.starter import splits
from cfo.etl.starter.habits import USUAL_HORIZON, Habits, habits_of
from cfo.etl.starter.patterns import first_tag, stem_pattern
from cfo.etl.starter.sample import Sampled, Sampler, usual_share
from cfo.etl.starter.streams import (
    DRIP,
    ProposedStream,
    label_habits,
    signals_of,
    streams_of,
    streams_text,
)
from cfo.etl.starter.warehouse import Warehouse
from cfo.mdp.funnel import OTHER
from cfo.mdp.history import MOST_TYPES
from cfo.store.workspace import Workspace

_TIME_TO_BUY = 3  # days after the drip's last email
_QUARTER, _MANY_AGAIN = 90, 0.05  # days; a share of the buyers
# In a sample. A share of them, such as a drip's reach, is then known to 4 points.
_LEAST_PATHS = 500
_NO_DRIP = """\
# No drip was found. If you have one, write it here by day from the sign-up.
# [schedules.drip]
# 1 = "welcome"
"""
_MORE_RULES = """\
# when.TYPE = "not SIGNAL"  # that email goes only while this holds
# always = { 1 = "TYPE" }   # an email that everyone must get, by day
"""
_DELIVERY = """\
# For `cfo holdouts` and `cfo run`. Try either first with --dry-run.
# [delivery]
# mailer = "klaviyo"  # or "webhook", "customerio", "braze", "sendgrid"
# key = "$MAILER_KEY"  # an environment variable
"""
_OWN_HOUR = """# at = "09:00"  # the person's own time, on days after the first\n"""


def starter_config(
    folder: Path, files: Sequence[Origin], warehouse: Warehouse | None = None
) -> str:
    """Return the text of a cfo.toml for these files or, if they are copies of its tables, for `warehouse`."""
    places = warehouse.settings if warehouse else {}
    draft, (habits, horizon, window, experiments, streams) = _look_at_enough(folder, files, places)
    has_funnel = bool(habits.flow or not streams)
    if (
        has_funnel and not habits.flow
    ):  # With nothing to choose from, the user must say which mail is meant.
        habits = Habits(sorted({first_tag(label) for label in draft.labels}))
    place = "database" if warehouse else "folder"
    top = f"# How cfo reads this {place}. Fill in or delete the lines that start with #.\n"
    if has_funnel or experiments:
        top += f"{horizon}\n"
    top += (
        'timezone = "UTC"  # whose calendar days they are, and the zone of times with no offset\n'
    )
    if habits.flow and not habits.drip:
        top += "# randomised = true  # only if each day's past email was drawn at random\n"
    traits = draft.campaign.attributes
    traits[:] = [name for name in traits if not splits.arm_columns([name])]
    top += _other_mail(habits, streams, draft.labels) + draft.campaign.top(signals_of(streams))
    names = [*dict.fromkeys(map(own_type, [*habits.drip.values(), *habits.flow]))]
    names = [name for name in names if name != OTHER][:MOST_TYPES]
    output = f"database = {toml(warehouse.variable)}  # where --table writes\n" if warehouse else ""
    parts = [
        top,
        draft.campaign.reward(window if has_funnel or experiments else ""),
        *_types(names, habits, draft.labels),
        *(draft.tables or draft.sources),
        _passed_over(warehouse.passed_over) if warehouse else "",
        experiments,
        streams_text(streams) if streams else "",
        *(_live(names, habits, output) if has_funnel else [output and f"[live]\n{output}"]),
        _DELIVERY + (_OWN_HOUR if has_funnel else ""),
    ]
    return "\n".join(filter(None, parts))


def _passed_over(tables: list[str]) -> str:
    if not tables:
        return ""
    return (
        f"# These tables name people, and are not read, since cfo does not know their rows: {toml(tables)}\n"
        "# If one holds opt-outs, orders or signals, add a [[sources]] block for it.\n"
    )


@contextmanager
def _quietly() -> Iterator[None]:
    """The real ingest will say what needs saying."""

    def silence(_: logging.LogRecord) -> bool:
        return False

    log.addFilter(silence)
    try:
        yield
    finally:
        log.removeFilter(silence)


class _Firm(NamedTuple):
    """With lines of cfo.toml."""

    habits: Habits
    horizon: str = f"horizon = {USUAL_HORIZON}      # days from sign-up that count"
    window: str = ""
    experiments: str = ""
    streams: Sequence[ProposedStream] = ()


class _SampleTooSmall(Exception):
    def __init__(self, factor: float) -> None:
        self.factor = factor


def _look_at_enough(
    folder: Path, files: Sequence[Origin], places: dict[str, list[str]]
) -> tuple[Draft, _Firm]:
    """Return what a sample shows, and take a larger one while it is too small."""
    share = usual_share(files)
    with tempfile.TemporaryDirectory() as scratch:
        sampler = Sampler(files, Path(scratch))
        while True:
            try:
                return _look(folder, sampler, share, places)
            except _SampleTooSmall as small:
                share = min(share * small.factor, 1)


def _look(
    folder: Path, sampler: Sampler, share: float, places: dict[str, list[str]]
) -> tuple[Draft, _Firm]:
    """Return what that share of the people shows."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        Workspace(Path(scratch, "draft")).open(write=True) as store,
    ):
        sample = sampler.sample(store, share)
        draft = draft_of(store, folder, {each.origin: each.names for each in sample}, places)
        return draft, _read_the_firm(folder, draft, sample, Path(scratch))


def _check_sample(logs: Logs, sample: Sequence[Sampled]) -> None:
    """Raise `_SampleTooSmall` unless it has enough new sign-ups, and all the mail of each."""
    whole = {each.origin.name for each in sample if each.is_whole}
    if len(whole) == len(sample):
        return
    has_paths = logs.vocabulary.filter(pl.col("event").is_in(["signup", *SENDS]))["load_id"]
    if any(load.path in whole and load.id in has_paths for load in logs.loads):
        raise _SampleTooSmall(math.inf)
    if 0 < logs.ingested.consumers < _LEAST_PATHS:
        raise _SampleTooSmall(2 * _LEAST_PATHS / logs.ingested.consumers)


def _read_the_firm(folder: Path, draft: Draft, sample: Sequence[Sampled], scratch: Path) -> _Firm:
    """A few people, or files that cannot be read yet, show nothing."""
    arms = splits.arm_columns(dict.fromkeys(draft.campaign.headers))
    arms += [
        name for name in splits.PROVIDERS_ARMS if draft.campaign.has_records and name not in arms
    ]
    actions = splits.action_columns(draft.campaign.headers, draft.campaign.has_records)
    settings, place = scratch / CONFIG_NAME, Workspace(scratch / "trial")
    settings.write_text(
        "\n".join([*draft.sources, splits.asking_for([*arms, *actions])]), encoding="utf-8"
    )
    try:
        with _quietly():
            ingest_files(place, [folder], settings, found=[each.origin for each in sample])
    except CfoError:
        return _Firm(Habits())
    with place.open() as store:
        logs = Logs(store)
        _check_sample(logs, sample)
        queries = (
            "days/label_sends",
            "days/cohorts",
            "days/repeat_buyers",
            "days/arm_values",
            "days/action_variants",
        )
        has_paths = logs.ingested.consumers >= tuning.LEAST_PEOPLE
        if (
            not has_paths
            and logs.tallies["consumers"]["ended_before_first_send"] < tuning.LEAST_PEOPLE
        ):
            return _Firm(Habits())
        given = {"arm_columns": arms, "action_columns": actions}
        parts = logs.map_parts(lambda part: [part.frame(query, **given) for query in queries])
        sends, cohorts, buyers, values, variants = map(pl.concat, zip(*parts, strict=True))
        tests = [splits.proposed_experiments(values)]
        tests += [splits.proposed_action_tests(actions[0], variants)] if actions else []
        labels = label_habits(logs)
        # A list that was loaded on one date meets each campaign on one day of its path, like a drip.
        one_offs = labels.filter("is_one_off")["label"]
        campaigns = one_offs if len(one_offs) > MOST_TYPES_UNASKED else one_offs.clear()
        known = {first_tag(label) for label in (campaigns if has_paths else labels["label"])}
        habits = habits_of(sends, cohorts, known) if logs.context.first_send else Habits()
        streams = streams_of(logs, labels, [*habits.newsletters, *habits.triggered], habits.flow)
        firm = _Firm(habits, experiments="\n".join(filter(None, tests)), streams=streams)
        if not has_paths:
            return firm
        horizon, line = _horizon(logs, habits, cohorts["start_date"][0])
    return firm._replace(horizon=line, window=_window(buyers, horizon))


def _horizon(logs: Logs, habits: Habits, first_start: datetime.date) -> tuple[int, str]:
    """With its line."""
    last_date, starts = logs.context.last_date, logs.tallies["start_dates"]
    horizon, why = USUAL_HORIZON, "days from sign-up that count"
    if (last_email := max(habits.drip, default=0)) > horizon:
        horizon, why = (
            last_email + _TIME_TO_BUY,
            f"days that count; the drip ends on day {last_email}",
        )
    if logs.context.first_send and last_date:
        followed = (last_date - first_start).days + 1
        if late := late_buying(logs.tallies["convert_days"], starts, last_date, horizon):
            why = f"days from sign-up that count; {horizon} would miss {late.share:.0%} of the purchases"
            horizon = late.horizon
        elif followed < horizon and len(starts) == 1 and logs.ingested.outcomes["convert"]:
            horizon, why = followed, "days that count; this log of one cohort has no more"
    return horizon, f"horizon = {horizon:<7} # {why}"


def _window(counts: pl.DataFrame, horizon: int) -> str:
    """`counts` is sql/days/repeat_buyers.sql."""
    buyers, again = counts.sum().row(0)
    if again < max(tuning.LEAST_PEOPLE, _MANY_AGAIN * buyers):
        return ""
    return (
        f"window = {max(_QUARTER, horizon):<7} # every order of so many days counts, since "
        f"{again / buyers:.0%} of your buyers order again\n"
    )


def _other_mail(habits: Habits, streams: Sequence[ProposedStream], labels: set[str]) -> str:
    text = ""
    named = (pattern for each in streams if each.name != DRIP for pattern in each.labels)
    if habits.flow and (background := sorted(set(named) - {"*"})):
        text += "\n# Campaigns and flows, which cfo never sends. Any stream's mail with no type is so.\n"
        text += f"background = {toml(background)}\n"
    if habits.transactional:
        others = [label for label in labels if first_tag(label) not in habits.transactional]
        patterns = {stem_pattern(label, others) for label in habits.transactional}
        text += "\n# These look like receipts and notices, not marketing.\n"
        text += f"transactional = {toml(sorted(patterns))}\n"
    return text


def _types(names: list[str], habits: Habits, labels: set[str]) -> Iterator[str]:
    if not names:
        return
    advice = (
        '# The emails that cfo may send. Give related ones one type; patterns like "promo*" work.\n'
    )
    tagged = [label.split(LABEL_SEPARATOR) for label in labels if LABEL_SEPARATOR in label]
    if tags := sorted({tag for each in tagged if each[0].strip() in habits.flow for tag in each}):
        advice += f"# Only each email's first tag is below. Any may match: {toml(tags[:60])}\n"
    block = types_block(names, habits.flow)
    is_guess = not habits.repeats and len(names) > MOST_TYPES_UNASKED
    yield advice + ("# " + block.replace("\n", "\n# ") if is_guess else block) + "\n"


def _live(names: list[str], habits: Habits, output: str) -> Iterator[str]:
    drip = {day: own_type(label) for day, label in habits.drip.items() if own_type(label) in names}
    lines = [
        f"{day} = {toml(name)}"
        + f"  # Only {habits.reach[day]:.0%} got it. If a filter chose them, add when.{name} under [live]."
        * (habits.reach[day] < tuning.NEARLY_ALL)
        for day, name in drip.items()
    ]
    intro = "# Your present drip, as the log shows it. cfo starts from it, and tests against it."
    yield "\n".join([intro, "[schedules.drip]", *lines, ""]) if drip else _NO_DRIP
    repeats = dict.fromkeys(names, 0)
    for label, times in habits.repeats.items():
        if own_type(label) in names:
            repeats[own_type(label)] += times
    caps = ", ".join(
        f"{name if name.isascii() else toml(name)} = {n}" for name, n in repeats.items()
    )
    cap = f"{{ {caps} }}" if len(set(repeats.values())) > 1 else max(repeats.values(), default=0)
    yield (
        f"[live]\n{output}"
        + ('schedule = "drip"\n' if drip else '# schedule = "drip"\n')
        + "random = 0  # the share who get any email on any day, which helps cfo learn\n"
        + (f"max_per_type = {cap}  # as often as people get each email now\n" if cap else "")
        + _MORE_RULES
    )
