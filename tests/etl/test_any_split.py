"""No order of files, and no split into ingests, changes who is suppressed or what was paid."""

import tempfile
from pathlib import Path

import polars as pl
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import cfo
from tests.helpers import write

ORDERS = "order_id,email,order_date,updated_at,total,status\n"
FILES = {
    "signups": "email,signed_up_at\n"
    + "".join(f"{who}@example.com,2025-01-01 08:00\n" for who in "abcdef"),
    "orders_first": ORDERS
    + "1,a@example.com,2025-01-02 10:00,2025-01-02 10:00,50.00,paid\n"
    + "2,b@example.com,2025-01-02 10:00,2025-01-02 10:00,20.00,paid\n",
    "orders_later": ORDERS
    + "1,a@example.com,2025-01-02 10:00,2025-01-03 10:00,40.00,paid\n"
    + "2,b@example.com,2025-01-02 10:00,2025-01-03 10:00,20.00,cancelled\n",
    "orders_by_line": "order_id,email,order_date,sku,line_total\n"
    "3,c@example.com,2025-01-02 11:00,hat,12.00\n3,c@example.com,2025-01-02 11:00,cap,18.00\n",
    "refunds": "order_id,date,amount\n3,2025-01-04 10:00,5.00\n",
    "mail": "user_id,email,timestamp,event,email_type\n"
    "u4,d@example.com,2025-01-01 09:00,sent,tips\nu5,e@example.com,2025-01-09 09:00,sent,tips\n",
    "unsubscribes": "user_id,date\nu4,2025-01-02 12:00\n",
}
CONFIG = 'horizon = 5\n[reward]\nconversion = "total"\n'
CONFIG += '[[sources]]\nfiles = "*orders_by_line*"\namount = "line_total"\n'


@settings(max_examples=8, phases=[Phase.explicit, Phase.generate])
@example(list(reversed(FILES)), {2, 5})
@given(st.permutations(list(FILES)), st.sets(st.integers(1, len(FILES) - 1), max_size=2))
def test_the_same_people_and_money_whatever_came_first(names, splits):
    folder = Path(tempfile.mkdtemp(dir="."))
    write(folder / "logs/cfo.toml", CONFIG)
    for at, name in enumerate(names, 1):
        write(folder / f"logs/{at}_{name}.csv", FILES[name])
        if at in splits or at == len(names):
            result = cfo.ingest(folder / "logs", workspace=folder / "work")
    cfo.export("people", folder / "people.csv", workspace=folder / "work")
    people = pl.read_csv(folder / "people.csv").sort("consumer_id")
    assert people["reward"].to_list() == [40, 0, 12 + 18 - 5, 0, 0, 0]
    assert people.drop_nulls("barred_by")["consumer_id"].to_list() == ["u4"]
    assert (result.money.orders, result.money.total, result.money.refunds) == (2, 65, 5)
