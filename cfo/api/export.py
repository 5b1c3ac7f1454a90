"""Provide `cfo export`, which writes a table of the workspace, and `table`, which returns it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict

import polars as pl

from cfo.base.errors import CfoError, quoted, require, suggest
from cfo.base.files.bucket import Location, located
from cfo.base.files.tables import check_table_name, write_table
from cfo.base.progress import log
from cfo.etl.days.ingested import Logs
from cfo.etl.read.finding.discover import current_config
from cfo.etl.read.storing.loads import check_not_a_log
from cfo.mdp.policy import policy_table
from cfo.mdp.table import WorldSource, read_world, world_table
from cfo.store import notes, tables_out
from cfo.store.database import Store
from cfo.store.results import ExportResult
from cfo.store.workspace import Place, Workspace
from cfo.store.worlds import logs_stamp, stored_min_support, stored_world

# Tables that are stored as they are, with the command that makes each.
_STORED = {
    "rejects": "cfo ingest LOGS",
    "decisions": "cfo decide",
    "runs": "cfo simulate",
    "curves": "cfo simulate",
    "snapshots": "cfo simulate --snapshot-at N",
}
TABLES = (
    "days",
    "world",
    "policy",
    "beliefs",
    "scores",
    "playbook",
    "people",
    "outbox",
    "holdouts",
    "effects",
    *_STORED,
)
_OF_EVENTS = ("days", "beliefs", "people", "holdouts", "effects")  # These need the stored events.


def table(
    name: str,
    *,
    world: WorldSource | None = None,
    min_support: int | None = None,
    algo: str | None = None,
    workspace: Place | None = None,
) -> pl.DataFrame:
    """Return as a frame what `export` would write."""
    with _parts(name, world, min_support, algo, workspace) as parts:
        return pl.concat(parts)


def export(
    name: str,
    file: Place | None = None,
    *,
    world: WorldSource | None = None,
    min_support: int | None = None,
    algo: str | None = None,
    workspace: Place | None = None,
    table: str | None = None,
) -> ExportResult:
    """Write one of `TABLES` to a .csv or .parquet file, or to a `table` in the database that [live] names.

    `world` and `min_support` go with the policy; `algo` says whose beliefs.
    """
    require(
        (file is None) != (table is None), "Say where it goes, with either FILE or --table NAME."
    )
    if file is not None:
        out = located(file)
        check_table_name(out)
        with _parts(name, world, min_support, algo, workspace, out) as parts:
            return ExportResult(name, out, write_table(parts, out))
    tables_out.table_named(table or "")
    with Workspace(workspace).open(with_events=False) as store:
        database = tables_out.database_of(current_config(store))
    with _parts(name, world, min_support, algo, workspace) as parts:
        rows = tables_out.replace_rows(parts, database, table or "")
    return ExportResult(name, None, rows, database_table=table)


@contextmanager
def _parts(
    name: str,
    world: WorldSource | None,
    min_support: int | None,
    algo: str | None,
    workspace: Place | None,
    out: Location | None = None,
) -> Iterator[Iterable[pl.DataFrame]]:
    """Yield the table in parts, since the days of a large log do not fit in memory at once."""
    require(name in TABLES, f"There is no table {quoted(name)}. {suggest(name, TABLES)}")
    for flag, value, owner in (
        ("--world", world, "policy"),
        ("--min-support", min_support, "policy"),
        ("--algo", algo, "beliefs"),
    ):
        require(value is None or name == owner, f"{flag} goes only with `cfo export {owner}`.")
    if world is not None:
        yield [policy_table(read_world(world), min_support or 0)]
        return
    makers: dict[str, Callable[[Store], Iterable[pl.DataFrame]]] = {
        "days": lambda store: Logs(store).days(),
        "world": lambda store: [world_table(stored_world(store))],
        "policy": lambda store: [_policy(store, min_support)],
        "beliefs": lambda store: [_beliefs(store, algo)],
        "playbook": lambda store: [_playbook(store)],
        "people": lambda store: [_people(store)],
        "outbox": lambda store: [_outbox(store)],
        "holdouts": lambda store: [_holdouts(store)],
        "effects": lambda store: [_effects(store)],
        "scores": lambda store: [_scores(store)],
    }
    with Workspace(workspace).open(with_events=name in _OF_EVENTS) as store:
        if out:
            check_not_a_log(store, out)
        yield makers[name](store) if name in makers else [_stored(store, name, _STORED[name])]


def _stored(store: Store, name: str, command: str) -> pl.DataFrame:
    frame = store.read(name)
    if frame is None:
        raise CfoError(f"{store.name} has no {name} yet. Run `{command}` first.")
    return frame


def _outbox(store: Store) -> pl.DataFrame:
    rows = _stored(store, "outbox", "cfo run").sort("date", "consumer_id")
    names = "id", pl.col("spelling").alias("consumer_id"), "date", "day", "action", "state"
    return rows.select(*names, pl.col("at").dt.replace_time_zone("UTC"), "reason")


def _policy(store: Store, min_support: int | None) -> pl.DataFrame:
    world = stored_world(store)
    return policy_table(world, stored_min_support(store) if min_support is None else min_support)


def _beliefs(store: Store, algo: str | None) -> pl.DataFrame:
    if latest := notes.LIVE_BELIEFS.read(store):
        from cfo.api.campaign import live_beliefs

        return live_beliefs(store, latest.date, algo or latest.algo)
    frame = _stored(store, "beliefs", "cfo simulate --algo pmfabl")
    learners = frame["learner"].unique(maintain_order=True).to_list()
    algo = algo or ("pmfabl" if "pmfabl" in learners else learners[0])
    require(
        algo in learners, f"The latest run kept no beliefs of {algo}. {suggest(algo, learners)}"
    )
    frame = frame.filter(learner=algo).drop("learner")
    return frame.select(column.name for column in frame if not column.has_nulls())


def _people(store: Store) -> pl.DataFrame:
    from cfo.campaign.campaign import Campaign
    from cfo.campaign.measuring.people_table import people_table

    return people_table(Campaign(store))


def _holdouts(store: Store) -> pl.DataFrame:
    from cfo.campaign.campaign import Campaign
    from cfo.campaign.programme.keeping import holdouts_table

    return holdouts_table(Campaign(store))


def _effects(store: Store) -> pl.DataFrame:
    from threadpoolctl import threadpool_limits

    from cfo.campaign.campaign import Campaign
    from cfo.campaign.evaluate import evaluate_campaign
    from cfo.evidence.effects_table import effects_table

    with threadpool_limits(1):
        result = evaluate_campaign(Campaign(store))
    for warning in result.warnings:
        log.warning(warning)
    return effects_table(result)


def _playbook(store: Store) -> pl.DataFrame:
    plan = notes.PLAN.read(store)
    if plan is None:
        raise CfoError(f"{store.name} has no playbook yet. Run `cfo plan` first.")
    require(
        plan.has_funnel, "The plan is of streams alone, and has no playbook. That needs [types]."
    )
    if plan.logs_stamp != logs_stamp(store):
        log.warning("The playbook is older than the logs. Run `cfo plan` to bring it up to date.")
    return plan.table()


def _scores(store: Store) -> pl.DataFrame:
    scores = notes.SCORES.read(store)
    if scores is None:
        raise CfoError(f"{store.name} has no scores yet. Run `cfo calibrate --model all` first.")
    rows = [
        {key: value for key, value in row.items() if not isinstance(value, dict)}
        | {f"auc_{outcome}": auc for outcome, auc in row["auc_by_class"].items()}
        for row in map(asdict, scores.models)
    ]
    return pl.DataFrame(rows).with_columns(pl.col(pl.Null).cast(pl.Float64))
