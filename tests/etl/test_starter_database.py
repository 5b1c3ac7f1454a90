"""These tests cover what `cfo init --database` makes of the tables in PostgreSQL."""

import tomllib
from pathlib import Path

import pytest

import cfo
from tests.servers import PASSWORD

pytestmark = pytest.mark.xdist_group("servers")
SINCE = "timestamp '2025-01-01 05:00' + n * interval '3 hours'"


@pytest.fixture
def shop(warehouse):
    """Make tables of 300 people, who each get a welcome, and tips on day 3. Every tenth buys."""
    people = "from generate_series(1, 300) as n"
    warehouse.run(
        "create schema mail",
        f"create table users as select n as user_id, 'u' || n || '@example.com' as email, {SINCE} as created_at {people}",
        f"""create table mail."Email Events" as select n as user_id, {SINCE} + wait as occurred_at, 'sent' as event, campaign, now() as _loaded_at
            {people}, (values ('Welcome', interval '1 minute'), ('Tips', interval '2 days')) as drip (campaign, wait)""",
        f"create view orders as select n as order_id, n as user_id, {SINCE} + interval '4 days' as paid_at, 20.5 as amount {people} where n % 10 = 0",
        "create table unsubscribes (email text, created_at timestamptz)",
        "create table products as select 1 as id, 'mug' as title, now() as created_at",
        "create table preferences as select 1 as user_id, 'dark' as theme",
    )
    return warehouse


def test_the_settings_of_a_database_read_it_as_they_are(shop, caplog):
    result = cfo.init(database="$WAREHOUSE")
    settings = tomllib.loads(Path("cfo.toml").read_text())
    assert result.tables == [
        'mail."Email Events"',
        "public.orders",
        "public.unsubscribes",
        "public.users",
    ]
    assert [each.get("cursor") for each in settings["sources"]] == ["_loaded_at", None, None, None]
    assert settings["schedules"]["drip"] == {"1": "welcome", "3": "tips"}
    assert "public.preferences" in caplog.text and PASSWORD not in result.text
    ingested = cfo.ingest()
    assert (ingested.consumers, ingested.outcomes["convert"], ingested.money.total) == (
        300,
        30,
        615,
    )
    shop.run("insert into unsubscribes values ('u1@example.com', '2025-01-02')")
    assert cfo.ingest().barred == {"unsubscribed": 1}
    cfo.export("people", table="cfo_people")
    assert cfo.init("again", database=shop.url).tables == result.tables


def test_named_tables_alone_are_read_and_a_wrong_name_is_one_message(shop):
    assert cfo.init("one", database="WAREHOUSE", tables=["users", "email events"]).tables == [
        "public.users",
        'mail."Email Events"',
    ]
    with pytest.raises(cfo.CfoError, match=r"no table 'order'.*Did you mean 'orders'"):
        cfo.init(database="WAREHOUSE", tables="order")
    for given in ({"database": f"{shop.url}x"}, {"folder": shop.url}):
        with pytest.raises(cfo.CfoError, match="environment variable") as refusal:
            cfo.init(**given)
        assert PASSWORD not in str(refusal.value)
