"""These tests estimate the effects of overlapping holdouts, on lists whose truth is known by construction."""

import numpy as np
import pytest

from cfo.evidence.streams.effects import Effects, Holdout
from cfo.evidence.streams.timeline import DAY, Events, Timeline, Window
from cfo.evidence.streams.triggers import narrowed

PEOPLE, DAYS, HOUR = 6000, 10, 3600
NOTHING = Events(np.zeros(0, np.int32), np.zeros(0), np.zeros(0))
EVERYONE = np.arange(PEOPLE, dtype=np.int32)


def holdout(labels, share, seed, first_day=0, end_day=DAYS, joins=0):
    """Draw a holdout. `share`, and the day on which a person `joins`, may differ by person."""
    since = np.maximum(np.zeros(PEOPLE) + joins, first_day) * DAY
    draw = np.random.default_rng(seed).random(PEOPLE)
    share = np.zeros(PEOPLE) + share
    window = Window(
        midnights=np.arange(first_day, end_day) * DAY,
        end=end_day * DAY,
        since=since,
        first_opens=np.full(PEOPLE, np.inf),
    )
    return Holdout(
        labels=frozenset(labels),
        window=window,
        share=share,
        is_held=draw < share,
        may_be_held=draw < share.max(),
        reached_at=since,
        planned_days=end_day - first_day,
    )


def gets(label, day, holdouts):
    """Return who gets the email with this label on that day."""
    spared = [
        each.is_held & (each.window.since <= day * DAY) & (day * DAY < each.window.end)
        for each in holdouts
        if label in each.labels
    ]
    return ~np.any([np.zeros(PEOPLE, bool), *spared], axis=0)


def effects(holdouts, spend, unsubscribes=NOTHING):
    """Return each holdout's contrast.

    `spend(got)` gives each person's spend on a day, where `got(label)` says who got that mail.
    """
    noise = np.random.default_rng(99).normal(0, 0.1, (DAYS, PEOPLE))
    amounts = [
        spend(lambda label, day=day: gets(label, day, holdouts)) + noise[day] for day in range(DAYS)
    ]
    times = (np.arange(DAYS) + 0.5).repeat(PEOPLE) * DAY
    orders = Events(np.tile(EVERYONE, DAYS), times, np.concatenate(amounts))
    timeline = Timeline(
        signups=NOTHING, orders=orders, unsubscribes=unsubscribes, clicks=NOTHING, costs=NOTHING
    )
    estimator = Effects(holdouts, timeline, ["reward", "converted", "unsubscribed"])
    return [estimator.contrasts(each)[0] for each in holdouts]


def assert_cover(contrasts, truths, metric="reward", widest=0.1):
    for contrast, truth in zip(contrasts, truths, strict=True):
        effect = contrast.effect(metric)
        # The margin is taken half as wide again, so that a dozen intervals all hold.
        margin = 1.5 * (effect.high - effect.value)
        assert abs(effect.value - truth) < margin < 1.5 * widest * abs(truth)


def additive(got):
    return 5 + 1 * got(0) + 2 * got(1) + 4 * got(2)


def test_a_global_holdout_allows_for_the_streams_within_it_and_they_for_it():
    contrasts = effects(
        [holdout({0, 1, 2}, 0.1, 0), holdout({0}, 0.5, 1), holdout({1}, 0.3, 2)], additive
    )
    assert_cover(contrasts, [70, 10, 20])
    assert contrasts[0].plain["reward"].value == pytest.approx(70 - 5 - 6, abs=1)
    assert [point.reward.value for point in contrasts[0].curve] == pytest.approx(
        7 * np.arange(1, 11), rel=0.02
    )
    assert contrasts[0].curve[-1].reward.value == pytest.approx(contrasts[0].effect("reward").value)


def test_streams_within_streams_and_streams_that_share_some_mail_count_no_email_twice():
    labels = {0, 1, 2}, {0, 1}, {0}, {1, 2}, {0}
    holdouts = [holdout(mail, 0.3, seed) for seed, mail in enumerate(labels)]
    assert_cover(effects(holdouts, additive), [70, 30, 10, 60, 10], widest=0.3)


def test_a_holdout_that_begins_or_ends_part_way_is_added_back_for_its_own_days():
    holdouts = [
        holdout({0, 1, 2}, 0.2, 0),
        holdout({1}, 0.5, 1, first_day=6),
        holdout({2}, 0.5, 2, end_day=3),
    ]
    assert_cover(effects(holdouts, additive), [70, 8, 12])


def test_newcomers_under_another_share_weigh_as_many_as_they_are():
    is_new = EVERYONE >= 0.8 * PEOPLE
    resized = holdout({2}, np.where(is_new, 0.5, 0.05), 0, joins=is_new * 8)
    other = holdout({0, 1, 2}, 0.2, 1, joins=is_new * 8)
    assert_cover(effects([resized, other], additive), [4 * 8.4, 7 * 8.4], widest=0.2)


def test_two_emails_of_which_either_is_enough_each_add_nothing_to_the_other():
    holdouts = [holdout({0, 1}, 0.1, 0), holdout({0}, 0.5, 1), holdout({1}, 0.5, 2)]
    whole, *singles = effects(holdouts, lambda got: 5 + 1 * (got(0) | got(1)))
    assert_cover([whole], [10])
    assert [abs(contrast.effect("reward").value) < 0.1 for contrast in singles] == [True, True]


def test_nobody_unsubscribes_twice_so_two_annoying_streams_do_not_add_up():
    holdouts = [holdout({0, 1}, 0.2, 0), holdout({0}, 0.5, 1), holdout({1}, 0.5, 2)]
    is_annoyed = np.random.default_rng(5).random((2, PEOPLE)) < 0.5
    who = EVERYONE[(is_annoyed[0] & gets(0, 0, holdouts)) | (is_annoyed[1] & gets(1, 0, holdouts))]
    contrasts = effects(holdouts, additive, Events(who, np.full(len(who), DAY), np.ones(len(who))))
    assert_cover(contrasts, [0.75, 0.25, 0.25], "unsubscribed", widest=0.25)


def events(*rows):
    """Return the events of these rows, each of which is a person and an hour."""
    person, hours = np.array(rows, float).reshape(-1, 2).T
    return Events(person.astype(np.int32), hours * HOUR, np.ones(len(person)))


def reached(triggers, orders, sends, delay=None, people=5):
    """Return the hour from which each person counts, in a holdout that was drawn at hour 100."""
    narrowing = narrowed(
        drawn_at=np.full(people, 100.0 * HOUR),
        end=1000 * HOUR,
        triggers=events(*triggers),
        orders=events(*orders),
        sends=events(*sends),
        stated_days=delay,
    )
    if narrowing.reached_at is None:
        return None
    return (narrowing.reached_at / HOUR).round(6).tolist()


def test_people_count_from_when_their_first_unpaid_trigger_would_have_led_to_the_email():
    triggers = (0, 110), (1, 110), (1, 200), (2, 90), (3, 50)
    assert reached(triggers, [(1, 111)], [(0, 134)]) == [134, 224, 114, np.inf, np.inf]


def test_a_flow_that_mails_buyers_too_counts_them():
    assert reached([(0, 110), (1, 110)], [(0, 111), (1, 111)], [(0, 134)])[:3] == [134, 134, np.inf]


def test_everyone_counts_if_an_email_came_without_its_trigger_or_before_the_users_delay():
    assert reached([(0, 110)], [], [(0, 134), (1, 150)]) is None
    assert reached([(0, 110)], [], [(0, 134)], delay=3) is None
    assert reached([(0, 110)], [], [(0, 134)], delay=1)[0] == 134


def test_a_second_trigger_within_the_wait_does_not_shorten_it_for_everyone():
    triggers = [(who, 110) for who in range(50)] + [(0, 181)]
    assert set(reached(triggers, [], [(who, 182) for who in range(49)], people=50)) == {182}


def test_engagement_and_covariates_go_by_what_came_before():
    day = 24
    timeline = Timeline(
        signups=events((0, 100 * day), (1, 0), (2, 0), (3, 0)),
        orders=events((1, 21 * day), (2, 19 * day), (2, 201 * day)),
        unsubscribes=NOTHING,
        clicks=events((3, 199.5 * day)),
        costs=NOTHING,
    )
    since = np.full(4, 200 * DAY)
    assert timeline.is_engaged(since).tolist() == [True, True, False, True]
    covariates = timeline.covariates(np.arange(4), since, np.array([1, 1, 0.5, 1]))
    assert covariates["earlier orders: 2"].to_list() == [0, 1, 0.5, 0]
    assert covariates["earlier orders: 0"].sum() == covariates["earlier clicks: 0"].sum() == 0
