"""The rules and the support, against plain loops over one person's days."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.planning.options import Options, moved
from cfo.campaign.people.rules.facts import Outlook
from cfo.campaign.people.rules.rules import Rules
from cfo.campaign.people.rules.support import Support
from tests.campaign.people.by_hand import MONDAY

DAYS, ACTIONS = 10, 4


def row(values, size=DAYS):
    return st.lists(values, min_size=size, max_size=size).map(np.array)


MOSTLY = st.sampled_from([True, True, True, False])
SCHEDULES = row(st.integers(0, ACTIONS - 1))
CELLS = row(row(MOSTLY, ACTIONS))
RULES = st.builds(
    Rules,
    on_day=CELLS,
    is_sendable=st.just(np.ones(ACTIONS, bool)),
    is_quiet=row(MOSTLY, 7).map(np.logical_not),
    always=row(st.sampled_from([0] * 8 + [1, 2])),
    per_type=row(st.integers(0, 4), ACTIONS),
    per_week=st.integers(0, 8),
    gap=st.integers(0, 3),
)


def outlook(start, background, signal_on):
    people = Paths.blank(pl.DataFrame(), np.array([start]), DAYS, 1)
    signals = (np.arange(DAYS) >= signal_on)[None, :, None]
    return Outlook(people, signals, background[None], np.zeros((1, DAYS)), np.ones((ACTIONS, 3)))


@settings(max_examples=300)
@given(RULES, SCHEDULES, st.integers(0, 6), row(st.sampled_from([0, 0, 1])), st.integers(0, DAYS))
def test_a_schedule_goes_out_as_a_plain_loop_would_send_it(
    rules, schedule, weekday, news, signal_on
):
    """Type 1 goes only until the signal, and type 3 only after a 2."""
    when = {1: lambda facts: ~facts.signals[:, 0], 3: lambda facts: facts.counts[:, 2, 0] > 0}
    sent = []
    for day, action in enumerate(schedule):
        holds = [True, day < signal_on, True, 2 in sent]
        week = sum(a > 0 for a in sent[max(day - 6, 0) :]) + news[max(day - 6, 0) : day + 1].sum()
        allowed = (
            holds[action]
            and rules.on_day[day, action]
            and not rules.is_quiet[(weekday + day) % 7]
            and not any(sent[max(day - rules.gap + 1, 0) :])
            and week < rules.per_week
            and sent.count(action) < rules.per_type[action]
        )
        always = rules.always[day]
        sent.append(always if always and holds[always] else action * allowed)
    ahead = outlook(MONDAY + weekday, news, signal_on)
    assert replace(rules, when=when).sent(schedule[None, None], ahead)[0, 0].tolist() == sent


@settings(max_examples=100)
@given(
    RULES, CELLS, CELLS, row(st.integers(0, 3), ACTIONS), st.integers(0, 6), SCHEDULES, SCHEDULES
)
def test_no_calendar_that_a_search_can_reach_leaves_the_support(
    rules, has_evidence, on_day, repeats, emails, drip, wish
):
    baseline = rules.written(drip)
    support = Support(on_day, repeats, emails, np.zeros(ACTIONS, bool)).widened_by(baseline)
    options = Options(rules, support, has_evidence, baseline)
    near = moved(baseline, options.moves)
    assert options.allows(baseline[None])[0]
    usual = baseline.tolist()
    for calendar in [*near[options.allows(near)].tolist(), *options.nearest(wish[None]).tolist()]:
        for day, (new, old) in enumerate(zip(calendar, usual, strict=True)):
            assert new == old or (
                has_evidence[day, new] and has_evidence[day, old] and (not new or on_day[day, new])
            )
            assert new == rules.always[day] or not rules.always[day]
        for action in range(1, ACTIONS):
            assert calendar.count(action) <= max(repeats[action], usual.count(action))
            assert (action, action) not in pairwise(calendar) or (action, action) in pairwise(usual)
        assert DAYS - calendar.count(0) <= max(emails, DAYS - usual.count(0))
