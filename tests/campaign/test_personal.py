from pathlib import Path

import numpy as np
import polars as pl
import pytest

import cfo
from benchmarks.firms.staged import STAGED, staged_firm
from benchmarks.hillstrom import net_visits
from benchmarks.in_memory import Ledger
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.morning import read_morning
from cfo.campaign.known_people import known_people, people_queries
from cfo.demonstration.firms.events import Town
from cfo.store.workspace import Workspace
from tests.helpers import SHARED, needs_shared, write, write_log

pytestmark = pytest.mark.xdist_group("people")
ALL_LEARN = "[live]\nholdout = 0\nrandom = 0\n"


def one_day_shop(settings="", date="09"):
    """`sale` lifts 10% to 16% for everyone, at half price. `help` lifts it to 25% for teams alone."""
    luck, count = np.random.default_rng(0), 12_000
    is_team, action = luck.random(count) < 0.5, luck.choice(["", "sale", "help"], count)
    chance = np.select([action == "sale", (action == "help") & is_team], [0.16, 0.25], 0.1)
    people = pl.DataFrame({"consumer_id": np.arange(count), "email_type": action}).with_columns(
        plan=np.where(is_team, "team", "solo"),
        town=luck.integers(300, size=count).astype(str),
        amount=(np.where(action == "sale", 50, 100) * luck.lognormal(0, 0.5, count)).round(2),
        buys=luck.random(count) < chance,
    )

    def rows(who, time, event, *columns):
        return who.select(
            "consumer_id", *columns, time=pl.lit(f"2025-03-{time}"), event=pl.lit(event)
        )

    fresh = people.head(3000).with_columns(pl.col("consumer_id") + count)
    log = [
        rows(people, f"{date} 05:00", "signup", "plan", "town"),
        rows(people.filter(pl.col("email_type") != ""), f"{date} 09:00", "sent", "email_type"),
        rows(people.filter("buys"), f"{date} 15:00", "convert", "amount"),
        rows(fresh, "10 05:00", "signup", "plan", "town"),
    ]
    write(
        "logs/cfo.toml",
        f'horizon = 1\nrandomised = true\nattributes = ["plan", "town"]\n{settings}',
    )
    pl.concat(log, how="diagonal").write_csv("logs/events.csv")
    cfo.ingest("logs")
    return fresh.select(pl.col("consumer_id").cast(pl.String), "plan")


def test_it_decides_by_money_and_by_person_and_says_why():
    # A Monday's log: one of another weekday alone would widen every belief about this Monday.
    fresh = one_day_shop(f'[reward]\nconversion = "amount"\nemail = -3\n{ALL_LEARN}', "03")
    result = cfo.decide("2025-03-10")
    sends = result.sends.join(fresh, "consumer_id")
    assert result.algo == "personal"
    assert (sends.filter(plan="team")["action"] == "help").mean() > 0.95
    assert (sends.filter(plan="solo")["action"] == "none").mean() > 0.7
    assert (sends["action"] == "sale").mean() < 0.02
    # With true probabilities, each action's inverse weights add up to the number of people.
    weights = sends.group_by("action").agg(weight=(1 / pl.col("probability")).sum())
    assert weights["weight"].to_list() == pytest.approx([3000] * 3, rel=0.8)
    told = cfo.explain(sends.filter(plan="team", action="help")["consumer_id"][0])
    truth = {"none": 0.1 * 113.3, "help": 0.25 * 113.3 - 3, "sale": 0.16 * 56.7 - 3}
    assert all(each.low < truth[each.action] < each.high < 2 * each.low for each in told.options)
    assert told.reasons[0].startswith("plan is team")
    cfo.forget("2025-03-10")
    with pytest.MonkeyPatch.context() as patch:
        for module in ("base.threads", "store.database"):
            patch.setattr(f"cfo.{module}.usable_cores", lambda: 1)
        assert cfo.decide("2025-03-10").sends.equals(result.sends)


def test_mailing_most_people_with_no_price_or_cap_draws_a_warning(caplog):
    write_log("logs/a.csv", [[f"u{n}", "2025-03-10", "signup"] for n in range(200)])
    write("logs/cfo.toml", '[types]\na = "a"\nb = "b"\nc = "c"')
    cfo.ingest("logs")
    cfo.decide("2025-03-10", algo="ts")
    assert "price under [reward], or set max_per_week" in caplog.text
    caplog.clear()
    write("logs/cfo.toml", '[types]\na = "a"\nb = "b"\nc = "c"\n[live]\nmax_per_week = 2')
    cfo.decide("2025-03-11", algo="ts")
    assert "This list mails" not in caplog.text


def test_thirty_types_and_sixty_days_from_cold_try_everything_and_spare_who_left():
    rows = [[f"u{n}", "2025-03-09", "signup"] for n in range(600)]
    rows += [["u0", "2025-03-01", "unsubscribe"], ["u1", "2025-03-09 10:00", "unsubscribe"]]
    write_log("logs/a.csv", rows)
    write(
        "logs/cfo.toml",
        f"horizon = 60\n{ALL_LEARN}[types]\n" + "".join(f't{n} = "t{n}"\n' for n in range(30)),
    )
    cfo.ingest("logs")
    result = cfo.decide("2025-03-10")
    assert result.algo == "personal"
    assert sum(count > 0 for count in result.actions.values()) > 20
    assert result.sends.filter(pl.col("consumer_id").is_in(["u0", "u1"])).select(
        "action", "probability"
    ).rows() == [("none", 1)]


def test_the_paths_from_sql_are_those_of_a_plain_ledger():
    def town():
        return Town(staged_firm(150, 8, 5, "random"))

    plain, logging_, days = town(), town(), []
    ledger = Ledger(plain, STAGED.actions, ["plan"], STAGED.horizon)
    for _ in range(18):
        ledger.morning()
        ledger.live(plain.people.past_sending(), False)
        days += [logging_.signups(), logging_.live(logging_.people.past_sending())]
    types = "".join(f'{name} = "{name}"\n' for name in STAGED.actions[1:])
    write(
        "logs/cfo.toml",
        f'attributes = "plan"\nsignals.pricing = "pricing*"\nreward.conversion = "amount"\n[types]\n{types}',
    )
    pl.concat(days, how="diagonal").write_csv("logs/a.csv")
    cfo.ingest("logs")
    with Workspace().open(write=True) as store:
        campaign = Campaign(store)
        morning = read_morning(campaign, plain.date, 0, people_queries(campaign, plain.date))
        found = known_people(campaign, morning.answers, plain.date)
    expected = ledger.so_far()[plain.ids.arg_sort().to_numpy()]
    assert (expected.left >= 0).sum() > 10
    for name in (
        "start",
        "seen",
        "converted",
        "amount",
        "left",
        "sent",
        "opened",
        "clicked",
        "signals",
    ):
        np.testing.assert_array_equal(getattr(found.sample, name), getattr(expected, name), name)
    assert found.sample.attributes.equals(expected.attributes)
    assert found.open_ids.to_list() == plain.ids.filter(plain.reachable).sort().to_list()


@needs_shared
def test_on_hillstrom_it_mails_those_whom_the_womens_email_moves():
    assert net_visits(SHARED / "data/hillstrom_customers.csv.gz", Path(), 0) > 1.0
