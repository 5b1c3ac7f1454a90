"""These tests check how an open workspace rolls back, and how it updates a table."""

import polars as pl
import pytest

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


@pytest.mark.parametrize(
    "new",
    [[("a", [1]), ("b", None), ("d", [])], [("a", [1]), ("a", [1]), ("b", None)], [("z", [9])], []],
    ids=["a few changes", "duplicates", "all new", "none"],
)
def test_an_updated_table_has_just_the_new_rows(new):
    def frame(rows):
        return pl.DataFrame(rows, {"name": pl.String, "numbers": pl.List(pl.UInt64)}, orient="row")

    with Workspace().open(write=True) as store:
        store.update("sample", frame([("a", [1]), ("b", None), ("c", [2, 3])]))
    with Workspace().open(write=True) as store:
        store.update("sample", frame(new))
    with Workspace().open() as store:
        assert store.read("sample").sort("name").rows() == new
