"""Each ingest adds to the last, and either takes effect whole or changes nothing."""

import shutil
import subprocess
import threading
import time
from pathlib import Path

import pytest

import cfo
from cfo.etl.days import rules, send_times, totals
from cfo.etl.days.ingested import Logs
from cfo.etl.days.lab_counts import calendar_counts
from cfo.etl.read.storing import loads
from cfo.store.workspace import Workspace
from tests.etl.days.plain_rules import tangled_log
from tests.helpers import COMMAND, run_cfo, write, write_log

pytestmark = pytest.mark.xdist_group("every_day")
ROWS = sorted(set(map(tuple, tangled_log(7, 400))), key=lambda row: (row[1], row))


def tables(workspace):
    with Workspace(workspace).open() as store:
        logs = Logs(store)
        return calendar_counts(logs).cells.rows(), [part.rows() for part in logs.days()]


@pytest.fixture(scope="module")
def ingested_at_once(tmp_path_factory):
    """Return a folder with all rows in `logs` and their workspace in `work`, and the result."""
    folder = tmp_path_factory.mktemp("whole")
    write_log(folder / "logs/all.csv", ROWS)
    config = write(folder / "cfo.toml", "horizon = 4")
    return folder, cfo.ingest(folder / "logs", config=config, workspace=folder / "work")


@pytest.fixture
def whole(ingested_at_once):
    """Return the result of ingesting all rows at once, whose workspace is in `whole-work`."""
    folder, result = ingested_at_once
    shutil.copy(folder / "cfo.toml", "cfo.toml")
    shutil.copytree(folder / "work", "whole-work")
    return result


def test_late_rows_and_new_days_redo_only_some_consumers(whole, monkeypatch):
    late = [row for row in ROWS[:-40] if row[2] != "signup"][500::150]
    write_log(
        "logs/today.csv",
        [row for n, row in enumerate(ROWS[:-40]) if not any(row is r for r in late)],
    )
    cfo.ingest("logs", config="cfo.toml")
    monkeypatch.setattr(send_times, "_MOST_SENDS", 100)  # or else one pass would do for all
    redone, redo = [], totals._redo_changed
    monkeypatch.setattr(
        totals, "_redo_changed", lambda *given: redone.append(redo(*given)) or redone[-1]
    )
    for rows in (ROWS[-40:-20], late, ROWS[-20:]):
        write_log("logs/today.csv", rows)
        result = cfo.ingest("logs")
    assert list(map(bool, redone)) == [True] * 3
    assert tables("cfo-work") == tables("whole-work")
    assert (result.rows_read, result.left_out) == (whole.rows_read, whole.left_out)
    assert (result.actions, result.outcomes) == (whole.actions, whole.outcomes)


@pytest.mark.parametrize("way", ["_redo_a_few", "_redo_in_parts"])
def test_a_provisional_consumer_who_changes_on_the_same_last_date_counts_once(way, monkeypatch):
    write("logs/cfo.toml", "horizon = 4")
    write_log("logs/a.csv", [[f"u{n}", "2025-01-01 08:00", "signup"] for n in range(20)])
    cfo.ingest("logs")
    monkeypatch.setattr(send_times, "_MOST_ROWS", 5)  # or else one pass would do for all
    if way == "_redo_in_parts":
        monkeypatch.setattr(totals, "EVENTS_PER_PART", 0)
    redone, redo = [], getattr(totals, way)
    monkeypatch.setattr(totals, way, lambda *given: redone.append(given[2].rows()) or redo(*given))
    write_log("logs/b.csv", [["u0", "2025-01-01 09:00", "convert"]])
    result = cfo.ingest("logs")
    assert redone == [[("u0", True)]]
    assert (result.consumers, result.days, result.rows_used) == (20, 20, 21)
    assert (result.outcomes["convert"], result.outcomes["ignore"]) == (1, 19)


def test_any_order_overlap_growth_and_sharding_give_the_same_tables(whole, monkeypatch):
    monkeypatch.setattr(loads, "SHARDED_FROM_BYTES", 70_000)
    monkeypatch.setattr(rules, "EVENTS_PER_PART", 2000)
    write_log("logs/b.csv", ROWS[2000:3000])
    cfo.ingest("logs", config="cfo.toml")
    write_log("logs/b.csv", ROWS[2000:])
    write_log("logs/a.csv", ROWS[:2100])
    assert cfo.ingest("logs").rows_read == len(ROWS) + 100
    again = cfo.ingest(["logs", "logs/a.csv"])
    assert (again.files_read, again.files_unchanged) == (0, 2)
    assert list(Path("cfo-work/events").glob("**/shard=*"))
    assert tables("cfo-work") == tables("whole-work")
    Path("logs/a.csv").unlink()
    assert cfo.ingest("logs", rebuild=True).rows_read == len(ROWS) - 2000


def test_many_cores_change_nothing_and_fit_in_little_memory(ingested_at_once, monkeypatch):
    folder, whole = ingested_at_once
    monkeypatch.setattr("cfo.store.database.usable_cores", lambda: 64)
    monkeypatch.setattr(rules, "EVENTS_PER_PART", len(ROWS) // 3)
    assert cfo.ingest(folder / "logs", config=folder / "cfo.toml", memory_limit="800MB") == whole


def test_a_line_that_was_cut_short_is_replaced_when_the_file_grows():
    text = "consumer_id,timestamp,event,email_type\na,2025-01-01,sent,promotional\n"
    cfo.ingest(write("log.csv", text[:-7]))
    assert cfo.ingest(write("log.csv", text)).actions == {"none": 0, "promotional": 1}


def test_a_changed_config_takes_effect_or_names_the_files_it_needs():
    write_log("logs/a.csv", [["a", "2025-01-01T23:30Z", "sent", "x"], ["a", "2025-01-03", "paid"]])
    cfo.ingest("logs")
    write("logs/cfo.toml", 'timezone = "Asia/Tokyo"')
    assert cfo.ingest("logs").last_date == "2025-01-02"
    Path("logs/a.csv").unlink()
    mapping = '[types]\ny = "x"\n[[sources]]\nfiles = "*.csv"\nevents.convert = "paid"'
    write("logs/cfo.toml", 'timezone = "Asia/Tokyo"\n' + mapping)
    result = cfo.ingest("logs")
    assert (result.actions, result.outcomes["convert"]) == ({"none": 1, "y": 1}, 1)
    write("logs/cfo.toml", mapping)
    with pytest.raises(cfo.CfoError, match=r"needs these files again.*a\.csv"):
        cfo.ingest("logs")
    assert cfo.table("days")["action"].to_list() == ["y", "none"]


@pytest.fixture(scope="module")
def large_logs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large") / "logs"
    cfo.generate(folder, 20_000)
    return folder


@pytest.fixture
def growing(large_logs):
    """Make a workspace with one small file, and a large file that is yet to be read."""
    shutil.copytree(large_logs, "logs")
    write_log("logs/first.csv", [["first", "2025-01-01", "signup"]])
    cfo.ingest("logs/first.csv")


def consumers():
    with Workspace().open() as store:
        assert (
            calendar_counts(Logs(store)).cells.filter(day=1)["days"].sum()
            == store.note("logs")["consumers"]
        )
        return store.note("logs")["consumers"]


def test_a_kill_at_any_stage_leaves_the_workspace_as_it_was_or_complete(growing):
    for sign in ("events/load-1?*", "events/load-*/by-4/shard=60/*", "cfo.duckdb.wal"):
        with subprocess.Popen([*COMMAND, "ingest", "logs"], stdout=subprocess.DEVNULL) as process:
            while process.poll() is None and not list(Path("cfo-work").glob(sign)):
                time.sleep(0.002)
            process.kill()
        assert consumers() in (1, 20_001)
    assert cfo.ingest("logs").consumers == 20_001
    assert len(list(Path("cfo-work/events").iterdir())) == 2


def test_ctrl_c_in_a_query_is_an_interrupt_and_changes_nothing():
    cfo.ingest(write("log.csv", "consumer_id,timestamp,event\na,2025-01-01,signup\n"))
    with pytest.raises(KeyboardInterrupt), Workspace().open(write=True) as store:
        store.set_note("half", "done")
        threading.Timer(0.2, store.db.interrupt).start()
        store.db.execute("select sum(hash(range)) from range(1000000000000)").fetchall()
    with Workspace().open() as store:
        assert store.note("half") is None


def test_a_full_disk_changes_nothing(growing):
    resource = pytest.importorskip("resource")
    done = run_cfo(
        "ingest",
        "logs",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "disk space" in done.stderr
    assert consumers() == 1


def test_a_second_writer_waits_and_a_workspace_can_be_moved():
    write_log("logs/a.csv", [["a", "2025-01-01", "signup"]])
    cfo.ingest("logs", workspace="old")
    shutil.move("old", "cfo-work")
    with Workspace().open(write=True):
        process = subprocess.Popen(
            [*COMMAND, "erase", "nobody"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        assert "Waiting" in process.stderr.readline()
    assert (process.communicate()[1], process.returncode) == ("", 0)
    cfo.export("days", "d.csv")
    assert Path("d.csv").read_text().endswith("a,2025-01-01,1,none,ignore\n")
