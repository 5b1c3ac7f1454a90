"""An open workspace."""

import polars as pl

from cfo.store.workspace import Workspace


def test_rolling_back_takes_notes_and_tables_back_and_leaves_a_workspace_that_opens():
    for _ in ("new", "existing"):
        with Workspace().open(write=True) as store:
            store.set_note("taken_back", 1)
            store.write("taken_back", pl.DataFrame({"a": [1]}))
            store.roll_back()
            assert not store.has("taken_back")
        with Workspace().open() as store:
            assert store.note("taken_back") is None and store.note("format_version")
