import duckdb
import numpy as np
import polars as pl

import cfo
from cfo.etl.checks.leakage import leaking_bucket
from tests.helpers import write


def ingest(values, is_mailed, buys, settings=""):
    people = pl.DataFrame({"source": values, "mailed": is_mailed, "buys": buys}).with_row_index(
        "consumer_id"
    )

    def rows(who, hour, event, *columns):
        return who.select(
            "consumer_id", *columns, timestamp=pl.lit(f"2025-03-03 {hour}:00"), event=pl.lit(event)
        )

    parts = [
        rows(people, "05", "signup", "source"),
        rows(people.filter("mailed"), "09", "sent").with_columns(email_type=pl.lit("tips")),
        rows(people.filter("buys"), "15", "convert"),
    ]
    config = write(
        "cfo.toml", f'horizon = 1\nattributes = ["source"]\nrandomised = true\n{settings}'
    )
    return people, cfo.ingest(pl.concat(parts, how="diagonal"), config=config)


def test_spellings_of_one_value_are_one_segment_in_cfo_and_in_its_sql():
    number = np.arange(2400)
    spellings = ["Paid Ads", "paid ads ", "PAIDADS", "Blog", " blog", "BLOG"]
    is_ad, is_mailed = number % 6 < 3, number // 6 % 2 == 0
    buys = number // 12 % 10 < np.where(is_ad == is_mailed, 6, 1)
    people, _ = ingest([spellings[n % 6] for n in number], is_mailed, buys)
    playbook = cfo.plan().playbook
    members = {
        each.calendar(): set(duckdb.from_arrow(people.to_arrow()).filter(each.rule).pl()["source"])
        for each in playbook
    }
    assert members == {"1 tips": set(spellings[:3]), "send nothing": set(spellings[3:])}


def test_a_value_that_only_buyers_have_is_named():
    number = np.arange(200)
    values = [("Customer", "customer")[n % 2] if n < 14 else ("ads", "blog")[n % 2] for n in number]
    _, result = ingest(values, number % 3 == 0, number < 40)
    assert "14 of the 14 with the value 'Customer' do, and 26 of the other 186" in " ".join(
        result.doubts
    )


def test_a_good_segment_and_a_lucky_few_are_no_leak():
    assert leaking_bucket(np.array([500, 2000]), np.array([300, 200])) is None
    assert leaking_bucket(np.array([3, 2000]), np.array([3, 200])) is None
    assert leaking_bucket(np.array([2000, 12]), np.array([200, 12])) == 1
