import datetime
from pathlib import Path

import pytest

import cfo
from cfo import cli
from tests.helpers import write, write_log
from tests.test_docs import PAGES, blocks

pytestmark = pytest.mark.xdist_group("servers")
SETTINGS = """
types.tips = "tips"
schedules.drip = { 1 = "tips", 2 = "tips" }
live = { holdout = 0, random = 0, database = "$WAREHOUSE" }
"""
PEOPLE = ["ann", "bob", "o'neil; drop table sends"]


@pytest.fixture(autouse=True)
def three_people(in_an_empty_folder):
    write_log("logs/a.csv", [[name, "2025-03-10 05:00", "signup"] for name in PEOPLE])
    write("logs/cfo.toml", SETTINGS)
    cfo.ingest("logs")


def test_a_second_run_doubles_nothing_and_removes_those_who_left(warehouse):
    cfo.decide("2025-03-10", algo="drip", table="sends")
    cfo.decide("2025-03-11", algo="drip", table="sends")
    warehouse.run("alter table sends add mailed boolean", "update sends set mailed = true")
    rows = [["bob", "2025-03-10 23:00", "unsubscribe"], ["cy", "2025-03-11 05:00", "signup"]]
    write_log("logs/b.csv", rows)
    cfo.ingest("logs")
    cfo.decide("2025-03-11", algo="drip", table="Sends")
    first, second = datetime.date(2025, 3, 10), datetime.date(2025, 3, 11)
    assert warehouse.run("select date, consumer_id, action, mailed from sends order by 1, 2") == [
        *((first, name, "tips", True) for name in PEOPLE),
        (second, "ann", "tips", True),
        (second, "cy", "tips", None),
        (second, PEOPLE[2], "tips", True),
    ]


def test_a_failed_write_loses_no_decision_and_can_be_repeated(warehouse):
    cfo.decide("2025-03-10", algo="drip", table="sends")
    warehouse.run("alter table sends add constraint no_bob check (consumer_id <> 'bob') not valid")
    with pytest.raises(cfo.CfoError, match="The decisions are stored, but the table sends"):
        cfo.decide("2025-03-11", algo="drip", table="sends")
    assert warehouse.run("select count(*) from sends") == [(3,)]
    warehouse.run("alter table sends drop constraint no_bob")
    assert cfo.decide("2025-03-11", algo="drip", table="sends").new == 0
    assert warehouse.run("select count(*) from sends") == [(6,)]


def test_a_failed_morning_leaves_no_list_of_another_day():
    cfo.decide("2025-03-10", "sends.csv", algo="drip")
    with pytest.raises(cfo.CfoError, match="Ingest newer events"):
        cfo.decide("2025-03-20", "sends.csv", algo="drip")
    assert not Path("sends.csv").exists()
    with pytest.raises(cfo.CfoError, match="letters, digits"):
        cfo.decide("2025-03-10", table="sends; drop table x")


def test_the_manuals_set_up_from_database_to_database(warehouse, monkeypatch):
    (_, _, settings), (_, _, cron) = blocks(PAGES["recipes.md"].split("## PostgreSQL")[1])[:2]
    write("job/cfo.toml", settings)
    monkeypatch.chdir("job")
    warehouse.run(
        "create table email_events as select 'u' || n as consumer_id, now() - interval '1 second' "
        "as timestamp, 'signup' as event, '' as email_type, now() as loaded_at from generate_series(1, 9) as n"
    )
    today = str(datetime.datetime.now(datetime.UTC).date())
    for command in cron.split("&& cfo ")[1:]:
        words = command.replace('"$(date +\\%F)"', today).split()
        assert not cli.app(words, standalone_mode=False)
    assert warehouse.run(f"select count(*) from sends where date = '{today}'") == [(9,)]


def test_a_forgotten_list_leaves_its_table_and_its_file_is_named(warehouse, monkeypatch, caplog):
    cfo.decide("2025-03-10", algo="drip", table="sends")
    cfo.decide("2025-03-11", "list.csv", algo="drip", table="sends")
    with (
        monkeypatch.context() as unset,
        pytest.raises(cfo.CfoError, match="WAREHOUSE, which is not set"),
    ):
        unset.delenv("WAREHOUSE")
        cfo.forget("2025-03-11")
    assert cfo.forget("2025-03-11").decisions == 3
    assert warehouse.run("select distinct date from sends") == [(datetime.date(2025, 3, 10),)]
    assert "list.csv still holds the list of 2025-03-11" in caplog.text


def test_an_export_replaces_its_own_table_and_no_other(warehouse):
    cfo.decide("2025-03-10", algo="drip", table="sends")
    for name in ("people", "days", "decisions", "rejects", "effects"):
        result, frame = cfo.export(name, table=f"cfo_{name}"), cfo.table(name)
        assert (
            warehouse.run(f"select count(*) from cfo_{name}")
            == [(frame.height,)]
            == [(result.rows,)]
        )
    warehouse.run("create view dashboard as select consumer_id, start from cfo_people")
    cfo.erase("bob")
    cli.app(["export", "people", "--table", "cfo_people"], standalone_mode=False)
    start = datetime.date(2025, 3, 10)
    assert warehouse.run("select * from dashboard order by 1") == [
        ("ann", start),
        (PEOPLE[2], start),
    ]
    with pytest.raises(
        cfo.CfoError, match=r"sends of \$WAREHOUSE is unchanged.*Name another table"
    ):
        cfo.export("people", table="sends")
    assert warehouse.run("select count(*) from sends") == [(3,)]
    with pytest.raises(cfo.CfoError, match="either FILE or --table"):
        cfo.export("people")
