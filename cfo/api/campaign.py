"""Provide `cfo decide`, `cfo forget`, `cfo explain` and `cfo evaluate` as Python calls."""

import datetime
from dataclasses import replace

import polars as pl
from threadpoolctl import threadpool_limits

from cfo.api import notebook, released_methods  # noqa: F401 - they add methods to the results
from cfo.base.errors import require
from cfo.base.files.bucket import located
from cfo.base.files.tables import check_table_name, write_table
from cfo.base.plurals import plural
from cfo.base.progress import log
from cfo.campaign.campaign import Campaign, deciding, parse_date
from cfo.campaign.deciding import send_list
from cfo.campaign.deciding.decide import DecideResult, decide_for
from cfo.campaign.deciding.explain import Explanation, explain_consumer
from cfo.campaign.deciding.morning import read_morning
from cfo.campaign.deciding.occasion import Occasion
from cfo.campaign.deciding.policies import POLICIES, default_algo
from cfo.campaign.deciding.policies.tabular import Learning
from cfo.campaign.delivery.history import recording
from cfo.campaign.evaluate import evaluate_campaign
from cfo.etl.read.storing.loads import check_not_a_log
from cfo.evidence.results import Evaluation
from cfo.store import notes, tables_out
from cfo.store.database import Store
from cfo.store.results import ForgetResult
from cfo.store.workspace import Place, Workspace


def decide(
    date: str | datetime.date,
    out: Place | None = None,
    *,
    algo: str | None = None,
    seed: int = 0,
    force: bool = False,
    workspace: Place | None = None,
    table: str | None = None,
    dismiss: bool = False,
) -> DecideResult:
    """Draw and store an action for each sign-up within the horizon on that date, and write the list.

    `algo` is by default personal if cfo.toml has a reward, attributes or signals, or if the states
    are too many to list; else pooled. `table` is in the database that [live] names.
    `dismiss` suppresses the people of an import that has stopped the sending, and goes on with the rest.
    """
    day = parse_date(date)
    require(seed >= 0, "--seed must be 0 or more.")
    file = None if out is None else located(out)
    if table is not None:
        tables_out.table_named(table)
    if file is not None:
        check_table_name(file)
        send_list.remove_if_stale(file, day)
    place = Workspace(workspace)
    place.require_existing()
    with recording(place.storage, "decide", _as_replay(day)) as record:
        with place.open(write=True, create=False) as store, threadpool_limits(1):
            campaign = deciding(store)
            places: list[notes.SendList] = []
            if file is not None:
                check_not_a_log(store, file)
                places.append(notes.SendList(str(file.resolve())))
            if table is not None:
                database = tables_out.database_of(campaign.config)
                places.append(notes.SendList(table, database))
            algo = algo or default_algo(campaign)
            result = decide_for(Occasion(campaign, day, algo, seed), force, dismiss)
            send_list.remember(store, day, places)
            if POLICIES.get(algo) is Learning:
                notes.LIVE_BELIEFS.write(store, notes.LiveBeliefs(day, algo))
        # Stored first: a list that cfo could not reproduce must never reach the mailer.
        if table is not None:
            tables_out.write_send_list(result.sends, day, database, table)
        if file is not None:
            write_table(result.sends, file)
        record.note_counts(decided=result.new)
    return replace(result, file=file, table=table)


def _as_replay(date: datetime.date) -> datetime.datetime | None:
    """Return noon of that date, unless it is today's in some timezone."""
    noon = datetime.datetime.combine(date, datetime.time(12), datetime.UTC)
    is_now = abs(noon - datetime.datetime.now(datetime.UTC)) <= datetime.timedelta(hours=26)
    return None if is_now else noon


def forget(date: str | datetime.date, *, workspace: Place | None = None) -> ForgetResult:
    """Discard a date's decisions, for a list that was never sent. Once `run` has mailed, its own stay."""
    day = parse_date(date)
    with Workspace(workspace).open(write=True, create=False, with_events=False) as store:
        store.create("ledger/tables")
        store.create("outbox/tables")
        # These are the emails of that date for which the mailer was called.
        called = store.sql.run("outbox/forget", date=day)[0][0]
        decisions = store.sql.run("ledger/forget", date=day, only_listed=called > 0)[0][0]
        require(
            decisions or not called,
            f"The mailer may have taken {plural(called, 'email')} of {day}, so its decisions stay: "
            "forgetting them could mail people twice.",
        )
        require(decisions, f"No decisions are stored for {day}. See `cfo export decisions`.")
        store.sql.run("ledger/prune")
        send_list.take_back(store, day)
    return ForgetResult(day, decisions)


def explain(
    consumer: str, date: str | datetime.date | None = None, *, workspace: Place | None = None
) -> Explanation:
    """Return one consumer's history, options and decision, by default for their latest date."""
    day = None if date is None else parse_date(date)
    with Workspace(workspace).open() as store, threadpool_limits(1):
        return explain_consumer(deciding(store), str(consumer), day)


def evaluate(*, workspace: Place | None = None, test: str | None = None) -> Evaluation:
    """Judge the latest live test and the firm's own tests, and give each email's worth.

    `test` names one to judge alone: an earlier live test, or one of the firm's own.
    """
    with Workspace(workspace).open() as store, threadpool_limits(1):
        result = evaluate_campaign(Campaign(store), test)
    for warning in result.warnings:
        log.warning(warning)
    return result


def live_beliefs(store: Store, date: datetime.date, algo: str) -> pl.DataFrame:
    """Return the beliefs behind a date's decisions, which are derived from the log again."""
    require(POLICIES.get(algo) is Learning, f"{algo} has no beliefs. Use `cfo export policy`.")
    campaign = Campaign(store)
    morning = read_morning(campaign, date, 0, Learning.queries(campaign, date))
    with threadpool_limits(1):
        return Learning(algo, campaign, morning).counts()
