"""Provide `cfo erase`, which removes all that the workspace holds about some people."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

from cfo.base.addresses import addresses_in
from cfo.base.errors import require
from cfo.base.files.bucket import local_copy, located
from cfo.base.files.tables import about
from cfo.campaign.delivery import history, idle
from cfo.etl.ingest import erase_people
from cfo.etl.read.formats.block_list import read_cells
from cfo.store.results import EraseResult
from cfo.store.workspace import Place, Workspace


def erase(
    consumers: str | int | Iterable[str | int] = (),
    *,
    file: Place | None = None,
    workspace: Place | None = None,
) -> EraseResult:
    """Remove people from the workspace for good, by any id or address. `file` lists more."""
    names = [str(each) for each in ([consumers] if isinstance(consumers, str | int) else consumers)]
    if file is not None:
        with about(file), tempfile.TemporaryDirectory() as scratch:
            require(located(file).is_file(), "there is no such file. Check the path.")
            names += [text for _, text in read_cells(local_copy(located(file), Path(scratch)))]
    require(
        any(map(str.strip, names)), "Name at least one consumer, or a list of them with --file."
    )
    # One cell may hold several addresses, and each of them is erased too.
    names += [each for name in names if name.count("@") > 1 for each in addresses_in(name)]
    place = Workspace(workspace)
    with place.open(write=True, create=False) as store:
        result = EraseResult(*erase_people(store, names))
        history.forget_messages(place.storage)
        idle.forget(place.storage)
    return result
