"""Assertions that the tests of every format share. They read the fixture in the current folder."""

import tarfile
from pathlib import Path

import duckdb
import polars as pl
from polars.testing import assert_frame_equal

import cfo

from .fixture import BUILT_IN, DECIDED, NEXT_DAY, released


def assert_unchanged(frame, expected):
    """Columns may have been added."""
    assert expected.height
    assert_frame_equal(frame.select(expected.columns), expected, rel_tol=1e-9, abs_tol=1e-9)


def assert_decisions_are_whole(workspace):
    stored = cfo.table("decisions", workspace=workspace).filter(pl.col("date").is_in(DECIDED))
    order = ["date", "consumer_id"]
    assert_unchanged(stored.sort(order), released("decisions").sort(order))


def assert_goes_on_as_released(sends, is_a_new_test=True):
    """In a new test, only those who were drawn before it have the release's groups."""
    expected = released(f"sends-{NEXT_DAY}")
    is_old = pl.col("day") > (1 if is_a_new_test else 0)
    assert_unchanged(sends, expected.select("consumer_id", "day"))
    assert_unchanged(sends.filter(is_old), expected.filter(is_old).select("consumer_id", "group"))


def content_of(folder):
    """Every file's bytes, and the rows of those that compress their text."""
    files = [file for file in Path(folder).rglob("*") if file.is_file()]
    rows = [pl.read_parquet(file).rows() for file in files if file.suffix == ".parquet"]
    for file in (file for file in files if file.suffix == ".duckdb"):
        with duckdb.connect(file, read_only=True) as db:
            rows += [db.table(name).pl().rows() for (name,) in db.sql("show tables").fetchall()]
    return b"\n".join([repr(rows).encode(), *(file.read_bytes() for file in files)])


def assert_is_of_its_format_and_names_no_machine(release, workspace):
    with duckdb.connect(workspace / "cfo.duckdb", read_only=True) as db:
        assert dict(db.table("notes").fetchall())["format_version"] == str(release.format)
    with tarfile.open(release.archive) as archive:
        members = [member.get_info() for member in archive]
    content = repr(members).encode() + content_of(workspace.parent)
    places = [str(BUILT_IN), "/work", "/tmp", "/root", "/home"]
    assert [place for place in places if place.encode() in content] == [str(BUILT_IN)]
