"""These tests check who is drawn, what a holdout's figures count, and what a mishap does to them."""

import datetime
import shutil

import pytest

import cfo
from tests.campaign.programme.lists import NEWS, add, held, ids, mailing, on, said, set_up, signups
from tests.helpers import places_holding, write

MONEY = '[reward]\nconversion = "amount"\n'
HALF = f"{NEWS}holdout = 0.5\n"


def holdout_warnings(result):
    """Return the warnings, less the one about a gap in the log, as these people order only once a week."""
    return [text for text in result.warnings if "no conversions from" not in text]


def week(people, spared, day, gain=10):
    """Return one week's rows. Everyone spends 100, give or take 1, and the newsletter adds `gain`."""
    mailed = [who for who in people if who not in spared]
    amounts = {who: 99 + number % 3 for number, who in enumerate(people)}
    for who in mailed:
        amounts[who] += gain
    return mailing(mailed, day) + [
        [who, on(day + 1), "convert", "", amounts[who]] for who in people
    ]


def test_all_who_may_be_mailed_are_drawn_once_and_newcomers_as_they_come():
    people = ids(200)
    rows = [*signups(people), *mailing([*people, "mailed_only"], -1), ["guest", on(-1), "convert"]]
    rows += [["U0", on(-1, "10:00"), "unsubscribe"], ["U1", on(-1, "10:00"), "bounce"]]
    add("a", rows, f'{HALF}[live]\nsuppress = ["u2@example.com"]')
    assert cfo.holdouts(now=on(0), dry_run=True).drawn == 198
    with pytest.raises(cfo.CfoError, match="no holdouts yet"):
        cfo.table("holdouts")
    assert [cfo.holdouts(now=on(0)).drawn for _ in range(2)] == [198, 0]
    first = cfo.table("holdouts")
    assert first.columns == ["consumer_id", "email", "stream", "is_held", "since"]
    assert set(first["consumer_id"]) == {*people[3:], "mailed_only"}
    assert first.filter(consumer_id="U7")["email"].item() == "u7@example.com"
    assert 75 < first["is_held"].sum() < 125

    add("b", signups(ids(100, 200), on(1)), f"{NEWS}holdout = 0.1\n")
    result = cfo.holdouts(now=on(2))
    assert result.drawn == 101 and "for new subscribers alone" in said(result)
    table = cfo.table("holdouts")
    assert table.join(first, first.columns, "semi", nulls_equal=True).height == 198
    new = table.join(first, "consumer_id", "anti")
    assert set(new["since"]) == {datetime.datetime(2025, 3, 5, 9, tzinfo=datetime.UTC)}
    assert 2 < new["is_held"].sum() < 20


def test_the_effect_counts_from_from_to_until_with_its_prices_and_people_are_then_released():
    prices = "email = -1\nunsubscribe = -50\n"
    people = set_up(f"{MONEY}{prices}{HALF}from = 2025-03-10\nuntil = 2025-03-23\n")
    assert cfo.holdouts(now=on(0, "00:00")).holdouts[0].state == "not begun"
    spared = held()
    add("before", week(people, (), 0) + week(people, spared, 7))
    [running] = cfo.evaluate().streams
    assert (running.verdict, running.last_date) == ("pays", datetime.date(2025, 3, 11))
    leavers = [who for who in people if who not in spared][:20]
    add(
        "later",
        week(people, spared, 14)
        + week(people, (), 21, 500)
        + [[who, on(15), "unsubscribe"] for who in leavers],
    )
    result = cfo.evaluate()
    [news] = result.streams
    lost = 20 / (200 - len(spared))
    assert (news.consumers, news.held, len(news.curve)) == (200, len(spared), 14)
    assert news.plain.value == pytest.approx(2 * (10 - 1) - 50 * lost, abs=0.5)
    assert news.reward.value == pytest.approx(news.plain.value, abs=0.5)
    assert news.monthly.value == pytest.approx(news.reward.value * 200 * 30 / 14)
    assert {each.name: each.plain.value for each in news.metrics}["unsubscribed"] == pytest.approx(
        lost
    )
    assert [(each.name, each.consumers) for each in news.segments] == [
        ("engaged", 200),
        ("dormant", 0),
    ]
    assert [text[:50] for text in holdout_warnings(result)] == [
        "Unsubscribes clearly rise with the stream news, by"
    ]
    assert cfo.holdouts(now=on(21, "00:00")).holdouts[0].state == "released" and held() == set()
    assert cfo.evaluate().streams[0].reward == news.reward


def test_a_holdout_that_is_taken_out_is_judged_up_to_its_release():
    people = set_up(MONEY + HALF)
    cfo.holdouts(now=on(0, "00:00"))
    add("a", week(people, held(), 0), MONEY + NEWS)
    assert "its people are still held" in said(cfo.evaluate())
    cfo.holdouts(now=on(5))
    assert cfo.table("holdouts").is_empty()
    add("b", week(people, (), 7))
    result = cfo.evaluate()
    assert (result.streams[0].reward.value, holdout_warnings(result)) == (
        pytest.approx(10, abs=0.5),
        [],
    )
    write("logs/cfo.toml", MONEY + HALF)
    assert "now holds the same people again" in said(cfo.holdouts(now=on(9)))
    assert "were mailed" in said(cfo.evaluate())


def test_a_missing_filter_is_named_after_the_first_mailing():
    everything = '[streams.all]\nlabels = "*"\nholdout = 0.3\n[streams.cart]\nlabels = "Cart *"\n'
    people = set_up(f"{HALF}until = 2025-03-04\n{everything}")
    cfo.holdouts(now=on(0, "00:00"))
    outside = sorted(set(people) - held("all"))
    orders = [[who, on(1), "convert"] for who in people[::2]]
    add("a", mailing(outside, 0) + mailing(people[:30], 1, "Cart") + orders)
    evaluation = cfo.evaluate()
    for result in (cfo.holdouts(now=on(1, "12:00")), evaluation):
        of_news, of_all = sorted(
            (text for text in result.warnings if "were mailed" in text), reverse=True
        )
        assert "stream news were mailed, so its filter is missing from 'News 0'." in of_news
        assert "stream all were mailed, so its filter is missing from 'Cart 1' (of cart)" in of_all
    # An ended test would otherwise say "no clear effect".
    assert (evaluation.streams[0].verdict, evaluation.streams[0].is_sound) == (
        "too early to tell",
        False,
    )


def test_a_filter_on_mail_outside_the_stream_is_named():
    people = set_up(HALF)
    cfo.holdouts(now=on(0, "00:00"))
    others = sorted(set(people) - held())
    add("a", mailing(others, 0) + mailing(others, 1, "Cart") + mailing(people, 1, "Tips"))
    assert "are also spared 'Cart 1', so its figures" in said(cfo.holdouts(now=on(2)))


def test_a_welcome_that_goes_before_the_draw_is_said_to_be_left_out():
    set_up(HALF, 5)
    cfo.holdouts(now=on(0, "00:00"))
    newcomers = ids(40, 5)
    add("a", signups(newcomers, on(1, "08:55")) + mailing(newcomers, 1))
    for result in (cfo.holdouts(now=on(2)), cfo.evaluate()):
        assert "New subscribers get 'News 1' before they are drawn" in said(result)
    assert not result.streams[0].is_sound


def test_a_holdout_that_ended_before_any_draw_is_not_sent_round_in_a_circle():
    set_up(f"{HALF}until = 2025-02-01\n", 5)
    for result in (cfo.holdouts(now=on(0)), cfo.evaluate()):
        assert "Set a later until" in said(result) and "Run `cfo holdouts`" not in said(result)


def test_a_lost_workspace_draws_the_same_arms_and_says_that_it_lacks_the_start():
    people = set_up(HALF)
    cfo.holdouts(now=on(0, "00:00"))
    spared = held()
    shutil.rmtree("cfo-work")
    add("a", week(people, spared, 7))
    first = cfo.holdouts(now=on(9))
    assert held() == spared
    add("b", week(people, spared, 14))
    for result in (first, cfo.evaluate()):
        assert "an earlier workspace has been lost" in said(result)


def test_merged_ids_count_once_in_their_first_arm_and_erased_people_are_gone():
    people = ids(200)
    rows = [[who, "2024-01-01 10:00", "signup"] for who in people]
    add("a", rows + mailing(people, -1), f"identify_by = 'id'\n{HALF}")
    cfo.holdouts(now=on(0, "00:00"))
    spared = held()
    add("b", [["", on(0, "01:00"), "signup", "", "", f"u{n}@example.com"] for n in range(40)])
    assert cfo.holdouts(now=on(0, "02:00")).drawn == 40
    add("c", signups(people[:40], on(0, "03:00")) + week(people, spared, 0))
    assert cfo.holdouts(now=on(2)).drawn == 0 and held() == spared
    result = cfo.evaluate()
    assert result.streams[0].consumers == 200 and "were drawn into both arms" in said(result)

    assert cfo.erase(["u17@example.com", "U177", "U178"]).erased == 3
    assert places_holding("u17@example.com") == places_holding("U177") == []
    assert cfo.holdouts(now=on(2)).drawn == 0
    result = cfo.evaluate()
    assert result.streams[0].consumers == 197 and "have been erased" in said(result)


def test_orders_with_no_time_of_day_keep_a_trigger_from_narrowing():
    people = set_up(f'{HALF}trigger = "signup"\n')
    cfo.holdouts(now=on(0, "00:00"))
    rows = mailing(sorted(set(people) - held()), 0)
    add("a", rows + [[who, on(1, "00:00"), "convert"] for who in people])
    assert "orders with no time of day" in said(cfo.evaluate())


def test_with_no_holdout_there_is_nothing_to_draw_and_a_short_log_sizes_none():
    set_up(NEWS, 5)
    with pytest.raises(cfo.CfoError, match="No stream has a holdout"):
        cfo.holdouts()
    plan = cfo.plan()
    assert (plan.holdouts, plan.values) == ([], []) and "two weeks" in said(plan)
    assert cfo.write_report().answer["Next"] == "Check that the logs have orders, opens and clicks."
