"""These tests cover `cfo erase`, which takes people out of a workspace and keeps them out."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest
from typer.testing import CliRunner

import cfo
from cfo import cli
from cfo.store import purge
from tests.helpers import places_holding, write, write_log
from tests.release import fixture

pytestmark = pytest.mark.xdist_group("erasure")
HEADER = ["consumer_id", "email", "timestamp", "event", "email_type"]
ID, ADDRESS = "zq-7734-xk", "zelda.quist@example.com"
SETTINGS = 'max_rejects = 0.5\ntypes.tips = "tips"\nschedules.drip = { 1 = "tips", 2 = "tips" }'


def life(name, address):
    return [
        [name, address, "2025-03-09 05:00", "signup", ""],
        ["", address, "2025-03-09 09:00", "sent", "tips"],
        ["", address, "2025-03-09 19:00", "open", "tips"],
    ]


OTHERS = [row for number in range(30) for row in life(f"u{number}", f"u{number}@example.com")]


def ingest_and_decide_with_zelda():
    write("logs/cfo.toml", SETTINGS)
    broken = [ID, ADDRESS, "no time", "open", "tips"]
    write_log("logs/a.csv", [*OTHERS, *life(ID, ADDRESS.title()), broken], HEADER)
    cfo.ingest("logs")
    late = [
        [ID, "", "2025-03-10 03:00", "click", "tips"],
        ["u1", "", "2025-03-10 03:00", "convert", ""],
    ]
    cfo.ingest(pl.DataFrame(late, HEADER, orient="row"))
    cfo.decide("2025-03-10", algo="drip")
    assert places_holding(ID) and places_holding(ADDRESS)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Return the folder in which the workspace was made, and a copy of that folder."""
    place, copy = tmp_path_factory.mktemp("zelda"), tmp_path_factory.mktemp("copy")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(place)
        patch.delenv("CFO_WORKSPACE", raising=False)
        ingest_and_decide_with_zelda()
    shutil.copytree(place, copy, dirs_exist_ok=True)
    return place, copy


@pytest.fixture
def with_zelda(saved, monkeypatch):
    """Restore the folder where it was made, since a workspace knows its logs by their paths."""
    place, copy = saved
    shutil.rmtree(place)
    shutil.copytree(copy, place)
    monkeypatch.chdir(place)


def test_a_person_goes_under_every_name_and_stays_out(with_zelda):
    before = {name: cfo.table(name) for name in ("days", "decisions")}
    done = CliRunner().invoke(cli.app, ["erase", ADDRESS.upper(), "stranger", "--json"])
    assert json.loads(done.stdout) == {"erased": 1, "not_found": ["stranger"]}

    def is_gone():
        for name, table in before.items():
            kept = table.filter(pl.col("consumer_id") != ID)
            now = cfo.table(name)
            assert now.equals(kept.select(now.columns))
        assert places_holding(ID) == places_holding(ADDRESS) == []

    is_gone()
    write_log("logs/b.csv", [["", ADDRESS, "2025-03-10 04:00", "signup", ""]], HEADER)
    result = cfo.ingest("logs")
    assert (result.consumers, result.left_out["erased"]) == (30, 6)
    assert result.rows_read == result.rows_used + sum(result.left_out.values())
    is_gone()
    assert cfo.ingest("logs", rebuild=True).consumers == 30
    assert places_holding(ID) == places_holding(ADDRESS) == []


def test_a_kill_leaves_it_undone_or_lets_the_next_command_finish(with_zelda, monkeypatch):
    def kill(*_):
        raise KeyboardInterrupt

    before = cfo.table("days")
    for stage, is_committed in (
        ("cfo.etl.ingest._build_days", False),
        (f"{purge.__name__}._rewrite", True),
    ):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(stage, kill)
            cfo.erase(ID)
        assert cfo.table("days").equals(before) != is_committed
        assert bool(places_holding(ID)) != is_committed


def test_a_list_may_name_everyone(with_zelda):
    write("gone.csv", "\n".join(["email", ADDRESS, *(f"u{n}@example.com" for n in range(30))]))
    result = cfo.erase(file="gone.csv")
    assert (result.erased, result.not_found) == (31, [])
    assert cfo.table("days").is_empty()
    assert places_holding("@example.com") == []


def test_files_that_share_a_folder_keep_their_other_rows():
    for number in range(9):
        write_log(f"logs/{number}.csv", life(f"zq-{number}-xk", f"{number}@example.com"), HEADER)
    cfo.ingest("logs")
    assert cfo.erase(["zq-4-xk"]).erased == 1
    assert places_holding("zq-4-xk") == []
    assert cfo.ingest("logs").consumers == 8


def test_an_address_that_many_share_is_not_one_person():
    rows = [row for name in "abcd" for row in life(name, "info@example.com")]
    write_log("logs/a.csv", rows, HEADER)
    cfo.ingest("logs")
    with pytest.raises(cfo.CfoError, match="is shared by"):
        cfo.erase("info@example.com")
    cfo.erase(["a", "b"])
    assert set(cfo.table("days")["consumer_id"]) == {"c", "d"}


def test_in_a_workspace_of_format_1():
    shutil.move(fixture.unpack("old"), "cfo-work")
    expected = pl.read_parquet(Path("old/expected/days.parquet"))
    assert cfo.erase(fixture.CAPITALS).erased == 1
    assert cfo.table("days").equals(
        expected.filter(pl.col("consumer_id") != fixture.CAPITALS.lower())
    )
    assert places_holding(fixture.CAPITALS) == []


@pytest.mark.parametrize("padding", [180, 400])
def test_a_broken_line_that_was_shortened_before_the_name_goes_too(padding):
    write("logs/cfo.toml", SETTINGS)
    rows = [[*row[2:], "", *row[:2]] for row in [*OTHERS, *life(ID, ADDRESS)]]
    broken = ["", "", "", f"12 Quist Lane{' ' * padding}", ID, ADDRESS, "one column too many"]
    write_log("logs/a.csv", [*rows, broken], [*HEADER[2:], "street", *HEADER[:2]])
    cfo.ingest("logs")
    assert "Quist Lane" in cfo.table("rejects")["text"].item()
    cfo.erase([ID])
    assert cfo.table("rejects")["text"].to_list() == ["(erased)"]
    assert places_holding("Quist Lane") == []
