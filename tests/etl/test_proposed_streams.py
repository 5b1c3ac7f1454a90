"""The streams that `cfo init` proposes, which must also fit the next month's labels."""

from pathlib import Path

import polars as pl
import pytest

import cfo
from cfo.base.settings.text import parse_config
from cfo.demonstration.firms.whole_list import WholeList
from cfo.etl.starter.patterns import series_patterns, stem_pattern


@pytest.mark.parametrize(
    ("form", "pattern"),
    [
        ("2025-01-{:02} Picks", "* Picks"),
        ("Weekly, May {}th", "Weekly, *"),
        ("[US] Issue #{}", "[[]US] Issue #*"),
        ("Promo: {subject}", "Promo: *"),
        ("{subject} | Market news", "* | Market news"),
        ("202501{:02}_promo_{subject}", "*_promo_*"),
        ("{subject}", None),
        ("{}/1/2025", None),
    ],
)
def test_a_series_is_found_by_what_its_names_share(form, pattern):
    subjects = "Boots are back", "Last call", "Your picks", "Your spring", "Warm coats"
    labels = [form.format(day, subject=subject) for day, subject in enumerate(subjects, 4)]
    found = series_patterns(dict.fromkeys(labels, 1), ["Welcome"])
    assert list(found) == ([pattern] if pattern else [])


def test_no_pattern_takes_in_other_mail():
    assert series_patterns({f"Sale {n}": 1 for n in range(5)}, ["Sale reminder"]) == {}
    assert stem_pattern("Cart - Email #2", []) == "Cart - *"
    assert stem_pattern("Cart - Email #2", ["Cart - Receipt"]) == "Cart - Email #2"


def test_campaigns_with_no_pattern_go_by_weekday_and_leave_the_flows_out():
    shop = WholeList(600, 100, 0)
    shop.rate *= 4
    log = pl.concat(shop.live() for _ in range(100))
    campaigns = log.filter(pl.col("flow").is_null())["email_type"].drop_nulls().unique().sort()
    subjects = {
        label: f"{chr(97 + at % 26) * 3} {chr(97 + at // 26) * 3}"
        for at, label in enumerate(campaigns)
    }
    renamed = log.drop("flow").with_columns(pl.col("email_type").replace(subjects))
    is_early = pl.col("timestamp") < pl.datetime(2025, 5, 26)
    Path("logs").mkdir()
    renamed.filter(is_early).write_csv("logs/a.csv")
    config = parse_config(cfo.init("logs").text)
    triggers = {name: each.trigger for name, each in config.streams.items() if each.trigger}
    assert triggers == {"cart": "started_checkout", "how_was_it": "convert", "come_back": "convert"}
    assert (config.types, config.background) == ({}, [])

    renamed.filter(~is_early).write_csv("logs/b.csv")
    cfo.ingest("logs")
    emails = {each.name: each.emails for each in cfo.evaluate().streams}
    sends = log.filter(pl.col("timestamp") >= pl.datetime(2025, 3, 13), event="sent")
    assert emails["everything"] == sends.height
    assert emails["campaigns"] == sends["flow"].null_count()
    assert emails["sunday"] == sends["email_type"].str.starts_with("Digest").sum()


def test_a_trial_copy_of_an_email_makes_no_stream_and_splits_no_flow():
    shop = WholeList(150, 50, 3)
    shop.rate *= 8
    log = pl.concat(shop.live() for _ in range(50)).drop("flow")
    trial = log.filter(event="sent").tail(1).with_columns(email_type=pl.lit("Cart 1 (copy)"))
    Path("logs").mkdir()
    pl.concat([log, trial]).write_csv("logs/a.csv")
    streams = parse_config(cfo.init("logs").text).streams
    assert list(streams["cart"].labels) == ["Cart *"] and "other_campaigns" not in streams
