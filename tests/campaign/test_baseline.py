"""`personal` starts from the firm's own schedule, and leaves it on evidence."""

from dataclasses import replace

import polars as pl
import pytest

import cfo
from cfo.campaign.people.planning.baseline import exploring_share
from cfo.demonstration.firms.events import history
from cfo.demonstration.firms.firm import Email, Firm, Law
from tests.helpers import write, write_log

pytestmark = pytest.mark.xdist_group("people")
ALL_LEARN = "[live]\nholdout = 0\nrandom = 0\n"
SHOP = Firm(
    (Email("good", (0.9, 0.9)), Email("bad", (-0.9, -0.9))),
    signups=3000,
    signup_days=30,
    horizon=3,
    conversion=0.06,
    law=Law(lasting=1),
    sending="drip",
    drip=(1, 0, 1),
)


def first_day(settings, firm=None):
    """Return the first day's decisions for 100 people who sign up on the log's last day."""
    write("logs/cfo.toml", settings)
    if firm:
        history(replace(firm, is_cut_off=True)).write_parquet("logs/past.parquet")
    write_log("logs/new.csv", [[f"n{n}", "2025-04-02 05:00", "signup"] for n in range(100)])
    cfo.ingest("logs")
    return cfo.decide("2025-04-02", algo="personal").sends.filter(pl.col("day") == 1)


def test_with_no_history_most_get_the_schedule_and_explain_says_so():
    sends = first_day(f'{SHOP.settings(drip=[2])}{ALL_LEARN}schedule = "drip"')
    following = sends.filter(pl.col("probability") > 0.99, action="bad")
    assert 75 <= following.height < 100
    assert "your own schedule" in cfo.explain(following["consumer_id"][0]).why


def test_a_drip_that_the_log_shows_is_kept_and_plan_says_what_a_small_firm_can_try():
    assert (first_day(SHOP.settings() + ALL_LEARN, SHOP)["action"] == "good").mean() > 0.7
    capacity = cfo.plan().capacity
    buyers = history(replace(SHOP, is_cut_off=True)).filter(event="convert").height  # in 30 days
    assert capacity.monthly_conversions == pytest.approx(buyers, rel=0.1)
    assert 0.2 < capacity.exploring_share < 0.32  # that of 160 to 400 conversions a month
    assert capacity.changes == []  # A drip that everyone got is no evidence for any.


@pytest.mark.parametrize(
    ("conversions", "share"), [(10, 0.15), (250, 0.25), (1000, 0.5), (9000, 1)]
)
def test_the_share_who_get_their_own_plans_by_hand(conversions, share):
    assert exploring_share(conversions) == pytest.approx(share)


def test_a_schedule_that_the_evidence_condemns_is_left():
    firm = replace(SHOP, sending="random", signups=12_000, conversion=0.12)
    sends = first_day(f'{firm.settings(drip=[2, 2])}{ALL_LEARN}schedule = "drip"', firm)
    assert (sends["action"] == "good").mean() > 0.9
    assert cfo.plan().improvement.gain.low > 0
