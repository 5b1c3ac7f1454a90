"""Find out from a trial ingest what a firm mails, tests and sells, for `cfo init`.

A sample of the people is ingested into a scratch workspace, with settings guessed from the files.
If that sample turns out too small, a larger one is taken. text.py writes what it shows as cfo.toml.
A *drip* is a fixed series of emails by day from sign-up, and a *path* is one person's run of days.
"""

import datetime
import logging
import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import polars as pl

from cfo.base import tuning
from cfo.base.errors import CfoError
from cfo.base.progress import log
from cfo.base.settings.text import CONFIG_NAME
from cfo.etl.days.ingested import Logs
from cfo.etl.days.late_buying import is_mostly_old_subscribers, late_buying
from cfo.etl.ingest import ingest_files
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.meaning.event_names import SENDS
from cfo.etl.read.meaning.type_names import MOST_TYPES_UNASKED
from cfo.etl.read.proposals.proposed_settings import Draft, draft_of
from cfo.etl.starter import splits
from cfo.etl.starter.habits import USUAL_HORIZON, Habits, habits_of
from cfo.etl.starter.patterns import first_tag
from cfo.etl.starter.sample import Sampled, Sampler, usual_share
from cfo.etl.starter.streams import ProposedStream, label_habits, streams_of
from cfo.store.workspace import Workspace

_TIME_TO_BUY = 3  # days that the horizon allows after the drip's last email
_MANY_BUY_AGAIN = 0.05  # If this share of the buyers order again, every order should count.
# A sample needs so many paths. A share of them, such as a drip's reach, is then known to 4 points.
_LEAST_PATHS = 500
_QUERIES = (
    "days/label_sends",
    "days/cohorts",
    "days/repeat_buyers",
    "days/arm_values",
    "days/action_variants",
)


class Horizon(NamedTuple):
    days: int = USUAL_HORIZON
    comment: str = "days from sign-up that count"  # says in cfo.toml why it is so long


@dataclass(frozen=True)
class Survey:
    """This holds what the logs show of the firm. The defaults are for logs that show nothing."""

    habits: Habits = field(default_factory=Habits)
    horizon: Horizon = field(default_factory=Horizon)
    repeat_share: float | None = None  # of the buyers, those who order again, if they are many
    experiments: str = ""  # the blocks of cfo.toml for the firm's own tests
    streams: Sequence[ProposedStream] = ()


class _SampleTooSmall(Exception):
    def __init__(self, factor: float) -> None:
        self.factor = factor  # by which the sample must grow


def survey_of(
    folder: Path, files: Sequence[Origin], table_settings: dict[str, list[str]]
) -> tuple[Draft, Survey]:
    """Return the draft settings that read these files, and what a sample of them shows.

    Where the files are copies of a database's tables, `table_settings` has the lines of cfo.toml
    that read each table.
    """
    share = usual_share(files)
    with tempfile.TemporaryDirectory() as scratch:
        sampler = Sampler(files, Path(scratch))
        while True:
            try:
                return _survey_of_share(folder, sampler, share, table_settings)
            except _SampleTooSmall as too_small:
                share = min(share * too_small.factor, 1)


def _survey_of_share(
    folder: Path, sampler: Sampler, share: float, table_settings: dict[str, list[str]]
) -> tuple[Draft, Survey]:
    with (
        tempfile.TemporaryDirectory() as scratch,
        Workspace(Path(scratch, "draft")).open(write=True) as store,
    ):
        sample = sampler.sample(store, share)
        draft = draft_of(
            store, folder, {each.origin: each.names for each in sample}, table_settings
        )
        return draft, _ingest_and_survey(folder, draft, sample, Path(scratch))


def _ingest_and_survey(
    folder: Path, draft: Draft, sample: Sequence[Sampled], scratch: Path
) -> Survey:
    """Ingest the sample and return what it shows, which is nothing if it cannot be read yet."""
    # Columns that may hold the arms of the firm's own tests must be named, or ingest drops them.
    headers, has_records = draft.campaign.headers, draft.campaign.has_records
    arm_columns = splits.arm_columns(dict.fromkeys(headers))
    if has_records:
        arm_columns += [name for name in splits.PROVIDERS_ARMS if name not in arm_columns]
    action_columns = splits.action_columns(headers, has_records)
    blocks = [*draft.sources, splits.settings_that_keep([*arm_columns, *action_columns])]
    settings = scratch / CONFIG_NAME
    settings.write_text("\n".join(blocks), encoding="utf-8")
    workspace = Workspace(scratch / "trial")
    try:
        with _quietly():
            ingest_files(workspace, [folder], settings, found=[each.origin for each in sample])
    except CfoError:
        return Survey()
    with workspace.open() as store:
        logs = Logs(store)
        _check_sample(logs, sample)
        return _survey_of_logs(logs, arm_columns, action_columns)


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence the log's messages, since the user's own ingest will give those that matter."""

    def silence(_: logging.LogRecord) -> bool:
        return False

    log.addFilter(silence)
    try:
        yield
    finally:
        log.removeFilter(silence)


def _check_sample(logs: Logs, sample: Sequence[Sampled]) -> None:
    """Raise `_SampleTooSmall` unless the sample has enough paths, and all the mail of each."""
    whole_files = {each.origin.name for each in sample if each.is_whole}
    if len(whole_files) == len(sample):
        return
    # If sign-ups or sends could not be sampled, their people lack the rows of the files that were.
    signups_and_sends = logs.vocabulary.filter(pl.col("event").is_in(["signup", *SENDS]))
    load_ids = signups_and_sends["load_id"]
    if any(load.path in whole_files and load.id in load_ids for load in logs.loads):
        raise _SampleTooSmall(math.inf)
    if 0 < logs.ingested.consumers < _LEAST_PATHS:
        raise _SampleTooSmall(2 * _LEAST_PATHS / logs.ingested.consumers)


def _survey_of_logs(logs: Logs, arm_columns: list[str], action_columns: list[str]) -> Survey:
    """Return what the ingested sample shows, which is nothing if it has only a few people."""
    has_paths = logs.ingested.consumers >= tuning.LEAST_PEOPLE
    # These people signed up more than a horizon before the log's first send, and so have no path.
    old_subscribers = logs.tallies["consumers"]["ended_before_first_send"]
    if not has_paths and old_subscribers < tuning.LEAST_PEOPLE:
        return Survey()
    columns = {"arm_columns": arm_columns, "action_columns": action_columns}
    parts = logs.map_parts(lambda part: [part.frame(query, **columns) for query in _QUERIES])
    sends, cohorts, buyers, arm_values, variants = map(pl.concat, zip(*parts, strict=True))

    tests = [splits.proposed_experiments(arm_values)]
    if action_columns:
        tests.append(splits.proposed_action_tests(action_columns[0], variants))

    labels = label_habits(logs)
    campaigns = _sure_campaigns(labels, has_paths)
    habits = habits_of(sends, cohorts, campaigns) if logs.context.first_send else Habits()
    streams = streams_of(logs, labels, [*habits.newsletters, *habits.triggered], habits.flow)
    survey = Survey(habits=habits, experiments="\n".join(filter(None, tests)), streams=streams)
    if not has_paths:
        return survey
    horizon = _horizon(logs, habits, cohorts["start_date"][0], has_streams=bool(streams))
    return replace(survey, horizon=horizon, repeat_share=_repeat_share(buyers))


def _sure_campaigns(labels: pl.DataFrame, has_paths: bool) -> set[str]:
    """Return the labels that are surely no part of a drip. `labels` is from `label_habits`."""
    if not has_paths:  # With no new sign-ups there is no drip.
        return set(map(first_tag, labels["label"]))
    # A list that was loaded on one date meets each campaign on one day of its path, as if that were a
    # drip. So one-off emails are taken for campaigns if they are more than a drip would have.
    one_offs = labels.filter("is_one_off")["label"]
    return set(map(first_tag, one_offs)) if len(one_offs) > MOST_TYPES_UNASKED else set()


def _horizon(logs: Logs, habits: Habits, start_date: datetime.date, has_streams: bool) -> Horizon:
    """Return a horizon that takes in the drip and most of the buying.

    `start_date` is that of any cohort. It is used only where the log has just one.
    """
    horizon = Horizon()
    last_email = max(habits.drip, default=0)
    if last_email > horizon.days:
        comment = f"days that count; the drip ends on day {last_email}"
        horizon = Horizon(last_email + _TIME_TO_BUY, comment)
    first_send, last_date = logs.context.first_send, logs.context.last_date
    if not (first_send and last_date):
        return horizon
    starts = logs.tallies["start_dates"]
    # `late_buying` proposes a longer horizon if many purchases come after this one.
    is_whole_list = has_streams and is_mostly_old_subscribers(logs.tallies, first_send)
    late = late_buying(
        logs.tallies["convert_days"], starts, last_date, horizon.days, spike_only=is_whole_list
    )
    if late:
        missed = f"{horizon.days} would miss {late.share:.0%} of the purchases"
        return Horizon(late.horizon, f"days from sign-up that count; {missed}")
    days_followed = (last_date - start_date).days + 1
    if days_followed < horizon.days and len(starts) == 1 and logs.ingested.outcomes["convert"]:
        return Horizon(days_followed, "days that count; this log of one cohort has no more")
    return horizon


def _repeat_share(counts: pl.DataFrame) -> float | None:
    """Return the share of buyers who order again, or None if few do.

    `counts` has the result of sql/days/repeat_buyers.sql for each part of the log.
    """
    buyers, again = counts.sum().row(0)
    if again < max(tuning.LEAST_PEOPLE, _MANY_BUY_AGAIN * buyers):
        return None
    return float(again / buyers)
