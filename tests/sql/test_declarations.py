"""These tests hold each SQL file's header against the tables that it names, and try the runner."""

import re
from collections import Counter

import duckdb
import polars as pl
import pytest

from cfo import sql
from cfo.sql import files
from tests.helpers import ROOT

FILES = [each for each in files.files_in("*") if not each.name.startswith(("postgres/", "macros/"))]
PYTHON = "\n".join(file.read_text() for file in (ROOT / "cfo").rglob("*.py"))


def named_tables(statement):
    """Return the tables that a statement or its macros name, less its common table expressions."""
    code = re.sub(r"distinct from|--.*|'[^']*'", "", statement)
    named = re.findall(
        r"\b(?:from|join|update|into|exists|alter table)\s+([a-z_]+)\b(?![(.])", code
    )
    named += re.findall(r"(?:with_clocks|send_times_of)\('(\w+)'", statement)
    inner = [
        files.macros()[name] for name in files.macros_in(code) if files.macros()[name] != statement
    ]
    steps = re.findall(r"(\w+)(?: \([\w, ]+\))? as (?:not )?(?:materialized )?\(", code)
    return set(named).union(*map(named_tables, inner)) - set(steps) - {"from", "set"}


def test_a_header_declares_just_the_tables_that_its_file_names():
    faults = {}
    for file in FILES:
        created = re.findall(r"create or replace temp table (\w+)", "\n".join(file.statements))
        made = {*file.views, *created}
        named = set().union(*map(named_tables, (*file.statements, *file.views.values())))
        if wrong := made ^ set(file.makes) | (named - made) ^ {
            *file.reads,
            *file.stored,
        }:
            faults[file.name] = wrong
    assert faults == {}


def test_what_a_file_reads_is_made_by_one_file_or_given_by_the_code():
    makers = Counter(table for file in FILES for table in file.makes)
    assert [table for table, count in makers.items() if count > 1] == []
    given = {table for file in FILES for table in file.reads} - set(makers)
    assert [table for table in given if not re.search(rf'\b{table}=|"{table}"', PYTHON)] == []


def test_every_file_and_macro_is_used_and_none_keeps_a_variable():
    read = {table for file in FILES for table in file.reads}
    read |= set(re.findall(r'select\("(\w+)"\)', PYTHON))
    read |= {f"empty_{table}" for table in re.findall(r'empty\("(\w+)"\)', PYTHON)}
    unnamed = [
        f
        for f in FILES
        if f'"{f.name}"' not in PYTHON and f'"{f.name.split("/")[1]}"' not in PYTHON
    ]
    assert [file.name for file in unnamed if not read & set(file.makes)] == []
    text = "\n".join(file.read_text() for file in sql.FOLDER.glob("*/*.*") if file.suffix != ".pyc")
    defined = Counter(re.findall(r"create (?:or replace )?temp (?:macro|type) (\w+)", text))
    assert defined == dict.fromkeys(files.macros(), 1)
    assert [
        m for m in defined if len(re.findall(rf"\b{m}\b", text)) < 2 and f'"{m}"' not in PYTHON
    ] == []
    assert "variable(" not in text


def test_no_file_or_message_names_a_file_that_is_gone():
    text = PYTHON + "\n".join(file.read_text() for file in sql.FOLDER.glob("*/*.sql"))
    paths = {path.as_posix() for path in sql.FOLDER.glob("*/*.sql")}
    named = set(
        re.findall(
            r"((?:\w+/)?\w+\.sql)\b(?![.(])",
            re.sub(r"\b(cfo|db|self|store|opened|campaign)\.sql\b", "", text),
        )
    )
    assert [name for name in named if not any(path.endswith(f"/{name}") for path in paths)] == []


@pytest.fixture
def runner():
    with duckdb.connect() as db:
        yield sql.Runner(sql.Connection(db))


def test_a_runner_makes_only_what_is_read_and_binds_the_parameters_of_views(runner):
    purchases = pl.DataFrame({"path": [1, 2], "amount": [10.0, 50.0], "currency": ["EUR", "USD"]})
    rates = {"currencies": ["USD", "EUR"], "exchange_rates": [1.0, 2.0], "cap": 30.0}
    assert sorted(runner.table("worths", purchases=purchases, **rates).fetchall()) == [
        (1, 20),
        (2, 30),
    ]
    tables = runner.connection.db.sql("select table_name from duckdb_tables()").fetchall()
    assert tables == [("worths",)]


def test_a_table_that_nobody_gave_is_not_taken_from_an_earlier_call(runner):
    runner.run("read/sample", sampled=pl.DataFrame({"a": [1]}), most=1)
    with pytest.raises(KeyError, match="sampled"):
        runner.run("read/sample", most=1)


def test_a_table_is_made_again_just_when_what_it_was_made_from_differs(runner):
    purchases = pl.DataFrame({"path": [1], "amount": [50.0], "currency": ["USD"]})
    priced = runner.given(purchases=purchases, currencies=["USD"], exchange_rates=[1.0])

    def worth(**values):
        return priced.table("worths", **values).fetchall()[0][1]

    assert [worth(cap=30.0), worth(cap=40.0)] == [30, 40]
    runner.connection.db.execute("update worths set worth = -1")
    assert worth(cap=40.0, unrelated=1) == -1
    assert worth(cap=40.0, purchases=purchases.with_columns(amount=5.0)) == 5
