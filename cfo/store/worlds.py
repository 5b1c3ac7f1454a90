"""Read the world that `cfo calibrate` stored, and tell whether the logs have changed since."""

from dataclasses import asdict

from cfo.base.digest import digest
from cfo.base.errors import CfoError
from cfo.base.progress import log
from cfo.mdp.table import read_world
from cfo.mdp.world import World
from cfo.store import notes
from cfo.store.database import Store


def logs_stamp(store: Store) -> str | None:
    """Return a digest that changes when the days do, and not when an ingest finds nothing new."""
    logs = notes.LOGS.read(store)
    if logs is None:
        return None
    return digest(asdict(logs.funnel), logs.days_digest)


def world_is_stale(store: Store) -> bool:
    calibration = notes.CALIBRATION.read(store)
    return calibration is not None and calibration.logs_stamp != logs_stamp(store)


def stored_world(store: Store) -> World:
    table = store.read("world")
    if table is None:
        raise CfoError(f"{store.name} has no world yet. Run `cfo calibrate --model 12`.")
    if world_is_stale(store):
        log.warning("The world is older than the logs. Run `cfo calibrate` to bring it up to date.")
    elif _ignores_send_times(store):
        log.warning(
            "An earlier cfo calibrated this world, and credited `none` with the purchases that came "
            "before the day's email. Run `cfo calibrate` again."
        )
    return read_world(table)


def _ignores_send_times(store: Store) -> bool:
    facts, logs = notes.CALIBRATION.read(store), notes.LOGS.read(store)
    is_old = facts is not None and facts.is_cut is None and facts.recipe != "paper"
    return is_old and logs is not None and bool(logs.before_send_share)


def stored_min_support(store: Store) -> int:
    """Return the --min-support that the stored world was calibrated with."""
    calibration = notes.CALIBRATION.read(store)
    return calibration.support.min_support if calibration and calibration.support else 0


def world_stamp(store: Store) -> str | None:
    """Return a text that tells one calibration's world from another's."""
    facts = notes.CALIBRATION.read(store)
    if facts is None:
        return None
    stamp = f"{facts.logs_stamp} {facts.world_model} {facts.recipe}"
    return f"{stamp} cut" if facts.is_cut else stamp
