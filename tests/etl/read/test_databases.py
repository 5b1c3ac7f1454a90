"""These tests fetch a query's rows from a PostgreSQL server, all at first and then by a cursor."""

import threading
import time

import pytest

import cfo
from cfo.etl.read.storing import loads
from cfo.store.workspace import Workspace
from tests.helpers import days_of, places_holding, run_cfo, write
from tests.servers import PASSWORD, free_port

pytestmark = pytest.mark.xdist_group("servers")
ROWS = [
    ["ann", "2025-03-09 05:00:00+00", "signup", ""],
    ["bob", "2025-03-09 23:30:00-05", "signup", ""],
    ["ann", "2025-03-09 09:00:00+00", "sent", "tips"],
    ["ann", "2025-03-10 09:00:00+00", "open", "tips"],
]


def settings(query="select * from events", more='cursor = "loaded_at"', top=""):
    write("cfo.toml", f'{top}\n[[sources]]\ndatabase = "$WAREHOUSE"\nquery = """{query}"""\n{more}')


def insert(rows, loaded_at="2025-03-11 06:00+00"):
    values = ", ".join(str((*row, loaded_at)) for row in rows)
    return (
        f"insert into events (consumer_id, timestamp, event, email_type, loaded_at) values {values}"
    )


@pytest.fixture
def events(warehouse):
    warehouse.run(
        "create table events (consumer_id text, timestamp timestamptz, event text, "
        "email_type text, amount numeric, loaded_at timestamptz, serial bigserial)",
        insert(ROWS),
    )
    settings()
    return warehouse


SLOW = ["ann", "2025-03-10 10:00:00+00", "unsubscribe", ""]
TIE = ["cy", "2025-03-10 10:00:00+00", "signup", ""]
LATER = ["bob", "2025-03-11 10:00:00+00", "convert", ""]


@pytest.fixture(scope="module")
def days_from_a_file(tmp_path_factory):
    return days_of([*ROWS, SLOW, TIE, LATER], name=tmp_path_factory.mktemp("file") / "one")[0]


@pytest.mark.parametrize("cursor", ['cursor = "loaded_at"', 'cursor = "serial"', ""])
def test_ties_and_rows_committed_late_are_fetched_once(events, cursor, days_from_a_file):
    settings(more=cursor)
    with events.connect(autocommit=False) as loader, loader.cursor() as open_transaction:
        open_transaction.execute(insert([SLOW], "2025-03-11 06:10+00"))
        events.run(insert([LATER], "2025-03-11 06:20+00"))
        assert cfo.ingest().rows_read == 5
        loader.commit()
    events.run(insert([TIE], "2025-03-11 06:20+00"))
    assert [cfo.ingest().rows_read for _ in range(2)] == [7, 7]
    assert cfo.table("days").equals(days_from_a_file)
    assert places_holding(PASSWORD) == []


def test_only_new_rows_are_asked_for_and_what_the_server_drops_stays(events):
    events.run(insert([["cy", "2025-03-10 10:00+00", "signup", ""]], "2025-03-20 06:00+00"))
    cfo.ingest()
    events.run("update events set consumer_id = 'dan' where consumer_id = 'ann'")
    assert cfo.ingest().rows_read == 5
    assert set(cfo.table("days")["consumer_id"]) == {"ann", "bob", "cy"}
    events.run("delete from events where consumer_id <> 'cy'")
    settings("select * from events where true")
    with pytest.raises(cfo.CfoError, match="no longer gives those from 2025-03-09"):
        cfo.ingest()


def test_numeric_amounts_are_numbers(events):
    events.run(
        insert([["bob", "2025-03-11 10:00+00", "convert", ""]]),
        "update events set amount = 1234.500 where event = 'convert'",
    )
    settings(top='reward.conversion = "amount"')
    cfo.ingest()
    with Workspace().open() as store:
        stored = store.sql.table(
            "stored_events", **loads.events(store, loads.read_loads(store))
        ).pl()
    assert stored["amount"].drop_nulls().to_list() == [1234.5]


def test_a_query_cannot_write(events):
    settings("select *, nextval('events_serial_seq') from events")
    with pytest.raises(cfo.CfoError, match="read-only transaction"):
        cfo.ingest()


def test_each_failure_gives_one_message_and_changes_nothing(events, monkeypatch):
    cfo.ingest()
    before = cfo.table("days")
    events.run(insert([["cy", "2025-03-10 10:00+00", "signup", ""]], "2025-03-12 06:00+00"))
    events.run(insert([["dan", "2025-03-10 10:00+00", "signup", ""]], "2025-03-30 06:00+00"))

    def fails(words, url=events.url):
        with monkeypatch.context() as patch, pytest.raises(cfo.CfoError, match=words) as caught:
            patch.setenv("WAREHOUSE", url)
            cfo.ingest()
        assert PASSWORD not in str(caught.value)
        assert cfo.table("days").equals(before)

    fails("not set", "")
    fails("write @ as %40", events.url.replace(PASSWORD, f"a@/{PASSWORD}"))
    fails("password authentication failed", events.url.replace(PASSWORD, f"{PASSWORD}x"))
    fails("server is up", f"postgresql://cfo:{PASSWORD}@127.0.0.1:{free_port()}/none")
    events.run("alter table events rename email_type to kind")
    fails("the column 'email_type' is gone")
    events.run("alter table events rename kind to email_type")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("cfo.etl.ingest._build_days", lambda *_: 1 / 0)
        cfo.ingest()  # The rows arrive and the ingest then fails, so the cursor must stay.
    assert cfo.ingest().consumers == 4


def test_a_connection_cut_part_way_stores_nothing(events):
    cfo.ingest()
    settings(
        "select n::text as consumer_id, timestamptz '2025-03-01' as timestamp, 'signup' as event "
        "from generate_series(1, 300000) as n where n < 300000 or pg_sleep(60) is not null",
        more="",
    )
    kill = "select pg_terminate_backend(pid) from pg_stat_activity where wait_event = 'PgSleep'"

    def cut():
        for _ in range(600):
            if events.run(kill):
                return
            time.sleep(0.1)

    threading.Thread(target=cut, daemon=True).start()
    done = run_cfo("ingest", "--json")
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "The connection was cut" in " ".join(done.stderr.split())
    assert PASSWORD not in done.stdout + done.stderr
    settings()
    assert cfo.ingest().rows_read == 4


@pytest.mark.parametrize("password", ["wh?t", "this&that", "a?b=c&connect_timeout=d"])
def test_a_password_with_the_marks_of_a_query_works_and_is_never_shown(
    events, monkeypatch, password
):
    user = f"u{len(password)}"
    events.run(f"create user {user} superuser password '{password}'")
    monkeypatch.setenv("WAREHOUSE", events.url.replace(f"cfo:{PASSWORD}", f"{user}:{password}"))
    assert cfo.ingest().consumers == 2
    bare = events.url.replace(f"cfo:{PASSWORD}", user)
    monkeypatch.setenv("WAREHOUSE", f"{bare}?password=first&second")
    with pytest.raises(cfo.CfoError, match="& as %26") as caught:
        cfo.ingest()
    assert "second" not in str(caught.value)


def test_a_query_whose_event_column_is_not_recognised_says_so(events):
    settings("select consumer_id, timestamp, event as what_happened from events", more="")
    with pytest.raises(cfo.CfoError, match=r"recognised as the event.*what_happened"):
        cfo.ingest()
