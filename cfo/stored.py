"""Reading back what earlier commands stored."""

import hashlib
import json
from pathlib import Path

import polars as pl

from cfo.errors import CfoError, require
from cfo.mdp.table import read_world
from cfo.mdp.world import World
from cfo.progress import log
from cfo.workspace import Store

Place = str | Path


def logs_stamp(store: Store) -> str | None:
    """Changes when the days do, and not when an ingest finds nothing new."""
    logs = store.note("logs")
    if logs is None:
        return None
    facts = [logs["funnel"], logs["days_digest"]]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]


def world_is_stale(store: Store) -> bool:
    return bool(store.note("calibration")["logs_stamp"] != logs_stamp(store))


def stored_world(store: Store) -> World:
    table = store.read("world")
    if table is None:
        raise CfoError(f"{store.folder} has no world yet. Run `cfo calibrate --model 12`.")
    if world_is_stale(store):
        log.warning("The world is older than the logs. Run `cfo calibrate` to bring it up to date.")
    return read_world(table)


def stored_min_support(store: Store) -> int:
    """The --min-support that the stored world was calibrated with."""
    return int(store.note("calibration")["support"]["min_support"])


def world_stamp(store: Store) -> str | None:
    """Tells one calibration's world from another's."""
    facts = store.note("calibration")
    return facts and f"{facts['logs_stamp']} {facts['world_model']} {facts['recipe']}"


def check_not_a_log(store: Store, out: Path) -> None:
    """What cfo writes must not replace a log that it has read."""
    loads = store.read("loads")
    is_log = loads is not None and str(out.parent.resolve() / out.name) in loads["file"]
    require(
        not (is_log and out.exists()),
        f"{out} is one of the ingested logs, and would be overwritten. Choose another name.",
    )


def keep_beliefs(store: Store, beliefs: dict[str, pl.DataFrame]) -> None:
    """Replace the stored beliefs, unless there are no new ones."""
    if beliefs:
        store.set_note("live_beliefs", None)
        labelled = [frame.with_columns(learner=pl.lit(name)) for name, frame in beliefs.items()]
        store.write("beliefs", pl.concat(labelled, how="diagonal"))
