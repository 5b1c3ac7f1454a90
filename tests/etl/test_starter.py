"""These tests cover what `cfo init` finds out about a firm, and the warning about a short horizon."""

import datetime
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest

import cfo
from cfo.base.settings.text import parse_config
from cfo.demonstration.firms.events import history
from cfo.demonstration.firms.firm import Email, Firm, Timing
from cfo.demonstration.firms.whole_list import WholeList
from cfo.etl.days.late_buying import late_buying

SHOP = Firm(
    (Email("welcome"), Email("tips"), Email("offer")),
    signups=3000,
    signup_days=50,
    horizon=14,
    is_cut_off=True,
    timing=Timing("after_signup"),
    sending="drip",
    drip=(1, 0, 2, 0, 0, 2, 0, 0, 3),
    newsletter_weekdays=(1, 4),
    has_cart_mail=True,
)


def proposed(log):
    Path("logs").mkdir()
    log.write_csv("logs/events.csv")
    return parse_config(cfo.init("logs").text)


def test_a_drip_is_told_from_newsletters_and_from_triggered_mail_whatever_its_name():
    is_offer, time = pl.col("email_type") == "offer", pl.col("timestamp")
    log = history(SHOP).with_columns(
        pl.col("email_type").replace("Left in your cart", "Still [thinking]?"),
        timestamp=pl.when(is_offer).then(time + pl.duration(hours=5)).otherwise(time),
    )
    config = proposed(log)
    assert config.background == ["News of *", "Still [[]thinking][?]"]
    assert config.schedules == {"drip": {1: "welcome", 3: "tips", 6: "tips", 9: "offer"}}
    assert config.live.max_per_type == {"welcome": 1, "tips": 2, "offer": 1}
    assert (config.live.schedule, config.horizon) == ("drip", 14)
    assert cfo.ingest("logs").funnel.types == ("welcome", "tips", "offer")


def test_randomised_emails_stay_types_and_make_no_drip():
    config = proposed(history(replace(SHOP, sending="random")))
    assert (sorted(config.types), config.schedules) == (["offer", "tips", "welcome"], {})
    assert config.background == ["Left in your cart", "News of *"]


def test_a_trial_that_bills_after_the_horizon_gets_a_better_one_from_every_command():
    assert proposed(history(replace(SHOP, billed_late=0.75))).horizon == 15
    assert not [text for text in cfo.ingest("logs").warnings if "horizon" in text]
    settings = Path("logs/cfo.toml")
    settings.write_text(settings.read_text().replace("horizon = 15", "horizon = 14"))
    for warnings in (cfo.ingest("logs").warnings, cfo.plan().warnings):
        assert "Set horizon = 15" in " ".join(warnings)


def test_steady_buying_on_a_whole_list_asks_for_no_longer_horizon():
    shop = WholeList(2000, 60, 0)
    shop.rate *= 4
    log = pl.concat(shop.live() for _ in range(60)).drop("flow")
    signups = log.filter(pl.col("timestamp") >= log.filter(event="sent")["timestamp"].min())
    welcomes = signups.filter(event="signup").with_columns(
        pl.col("timestamp") + pl.duration(seconds=1),
        event=pl.lit("sent"),
        email_type=pl.lit("welcome"),
    )
    config = proposed(pl.concat([log, welcomes]))
    assert (config.schedules, config.horizon) == ({"drip": {1: "welcome"}}, 14)
    assert "Set horizon" not in " ".join(cfo.ingest("logs").warnings)


def test_a_spike_or_steady_buying_past_the_horizon_is_named_and_an_ordinary_tail_is_not():
    def late(purchases, starts=None, spike_only=False):
        days = {str(day): count for day, count in enumerate(purchases, 1)}
        starts = starts or {"2025-01-01": 5000}
        return late_buying(days, starts, datetime.date(2025, 6, 1), 4, spike_only)

    assert late([25] * 4 + [0, 0, 300, 2]) == (7, pytest.approx(0.75))
    assert late([25] * 8) == (8, pytest.approx(0.5))
    assert late([200, 140, 100, 70, 50, 35, 25, 17]) is None
    assert late([1, 1, 1, 1, 12]) is None
    assert late([25] * 8, spike_only=True) is None
    assert late([25] * 6 + [300, 25], spike_only=True) == (7, pytest.approx(350 / 450))
    # Only a fifth of the people have reached day 5.
    recent = {"2025-01-01": 1000, "2025-05-29": 4000}
    assert late([25] * 4 + [20], recent) == (5, pytest.approx(0.5))
