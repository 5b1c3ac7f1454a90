"""The report leads with a step and its worth, and shows no figure of earlier logs or settings."""

import re
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest

import cfo
from cfo.demonstration.firms.events import history
from cfo.demonstration.firms.firm import Email, Firm, Law, Reward
from tests.helpers import write, write_log

pytestmark = pytest.mark.xdist_group("people")
SHOP = Firm(
    (Email("hello"), Email("offer")),
    signups=3000,
    signup_days=30,
    horizon=4,
    conversion=0.2,
    law=Law("nothing"),
    reward=Reward(email=0, unsubscribe=0),
    sending="drip",
    drip=(1, 2),
)


def earned(events, days):
    """Return the revenue per sign-up, counting first orders within so many days."""
    date = pl.col("timestamp").dt.date()
    day = (date - date.min().over("consumer_id")).dt.total_days()
    return events.filter(day < days)["amount"].sum() / SHOP.signups


def test_no_figure_outlives_its_logs_or_settings():
    events = history(SHOP)
    write("logs/cfo.toml", SHOP.settings())
    events.write_parquet("logs/a.parquet")
    cfo.ingest("logs")
    stored = cfo.plan()
    answer, old = cfo.write_report().answer, f"{earned(events, 4):.2f}"
    assert list(answer)[:2] == ["Next", "Worth"] and answer["Next"].startswith("Audit your drip")
    assert f"earned {old} (" in answer["Today"]
    monthly = float(re.search(r"about ([\d,]+) a month", answer["Worth"])[1].replace(",", ""))
    assert monthly == pytest.approx(0.1 * 3000 * earned(events, 4), rel=0.02)

    write("logs/cfo.toml", replace(SHOP, horizon=2).settings())
    assert "its old settings" in cfo.write_report().answer["Doubts"]
    assert "raised no doubt" not in Path("report.html").read_text()
    cfo.ingest("logs")
    assert f"earned {earned(events, 2):.2f} (" in cfo.write_report().answer["Today"]
    assert f"{old} (" not in Path("report.html").read_text().partition("<noscript>")[0]
    assert cfo.table("playbook").equals(stored.table())  # A report changes nothing that is sent.

    cfo.plan()
    priced = replace(SHOP, horizon=2, reward=replace(SHOP.reward, email=-1))
    write("logs/cfo.toml", priced.settings())
    today = float(re.search(r"earned ([\d.]+)", cfo.write_report().answer["Today"])[1])
    sends = events.filter(event="sent").height / SHOP.signups
    assert today == pytest.approx(earned(events, 2) - sends, abs=0.01)


def test_the_labs_figures_go_when_the_logs_change():
    cfo.generate("logs", 1500, send_rate=0.2)
    cfo.ingest("logs")
    cfo.calibrate(7)
    assert "At best" in cfo.write_report().answer
    write_log("logs/more.csv", [["new", "2025-03-01", "signup"]])
    cfo.ingest("logs")
    assert "At best" not in cfo.write_report().answer
    assert "a record of that run" in Path("report.html").read_text()
    write("logs/cfo.toml", Path("logs/cfo.toml").read_text().replace("horizon = 14", "horizon = 5"))
    cfo.ingest("logs")
    page = Path(cfo.write_report().file).read_text()
    assert "older than the logs" in page and "Log-loss" not in page
