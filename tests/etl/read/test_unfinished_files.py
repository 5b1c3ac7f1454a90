"""A run reads a file that is still being written without its last row, whatever the file is called."""

from pathlib import Path

import pytest

import cfo
from cfo.etl.ingest import ingest_files
from cfo.store.workspace import Workspace
from tests.helpers import HEADER, write


@pytest.mark.parametrize("name", ["events.csv", "export: march.csv"])
def test_only_a_run_lets_the_last_row_wait(name):
    rows = [",".join(HEADER), "ana,2025-03-01T09:00:00Z,signup,,", "bob,2025-03-0"]
    write(f"logs/{name}", "\n".join(rows))
    with pytest.raises(cfo.CfoError, match=f"{name}: it is cut off in line 3"):
        ingest_files(Workspace("work"), [Path("logs")])
    result = ingest_files(Workspace("work"), [Path("logs")], lets_rows_wait=True)
    assert result.rows_read == 1
