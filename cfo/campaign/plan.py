"""Make the plan: what today's sending earns, what to send instead, and how a test would show it.

This is the top of `cfo plan`. It runs the queries in one pass over the log, hands their answers to
advice.py for the playbook and to sizing.py for the test, and collects the results in a `Plan`. A
*drip* is the emails to new sign-ups, and a *stream* is a kind of mail to the whole list.
"""

import datetime
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.digest import code_digest, digest
from cfo.base.errors import CfoError, require
from cfo.base.names import NO_ADVICE
from cfo.campaign.advice import Advice, Logged
from cfo.campaign.campaign import Campaign
from cfo.campaign.capacity import capacity_of
from cfo.campaign.condition_checks import condition_warnings
from cfo.campaign.early_metrics import metric_queries, metrics_of
from cfo.campaign.known_people import EPOCH, KnownPeople, firm_of, known_people, people_queries
from cfo.campaign.later_entries import entry_queries, of_later_entries
from cfo.campaign.later_orders import fit_blips, with_later_orders
from cfo.campaign.measuring.progress import signups_per_day
from cfo.campaign.measuring.rewards import reward_inputs, sums_of
from cfo.campaign.own_splits import shown_changes
from cfo.campaign.people.forecasts.forecast import possible
from cfo.campaign.people.planning.segment_names import in_words
from cfo.campaign.people.planning.segments import as_sql, meets
from cfo.campaign.people.planning.valuation import Leaf
from cfo.campaign.people.rules.facts import facts_so_far
from cfo.campaign.plan_context import PlanContext
from cfo.campaign.programme.sizing import plan_holdouts
from cfo.campaign.sizing import has_pace, live_test
from cfo.campaign.support import support_of, support_queries
from cfo.evidence.curves import days_followed
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.estimators.mean import Sums
from cfo.mdp.funnel import OTHER
from cfo.store import notes
from cfo.store.plans import Plan, Segment, Value
from cfo.store.worlds import logs_stamp


def stamp_of(campaign: Campaign) -> str:
    """Return a digest that changes with anything a plan rests on: code, events, settings or decisions."""
    logs = campaign.logs
    decisions = campaign.has_decisions and campaign.sql.run(
        "live/decided_before", date=datetime.date.max
    )
    return digest(
        code_digest(),
        [logs_stamp(campaign.store), logs.rows, logs.context.last_date, decisions],
        [load.id for load in logs.loads],
        [campaign.config.model_dump(), logs.config.model_dump()],
    )


def make_plan(campaign: Campaign, most_segments: int, seed: int, gain: float | None) -> Plan:
    """Plan the sign-up drip and the streams' holdouts.

    If the drip cannot be planned, the holdouts still are, unless that would replace a stored
    playbook.
    """
    if not campaign.config.streams:
        return _plan_drip(campaign, most_segments, seed, gain)
    plan = _without_a_drip(campaign)
    if campaign.logs.context.has_funnel:
        try:
            plan = _plan_drip(campaign, most_segments, seed, gain)
        except CfoError as fault:
            stored = notes.PLAN.read(campaign.store)
            if stored and stored.has_funnel:
                raise  # Its playbook may be in use, and must not be replaced by none.
            plan = replace(plan, warnings=[f"The drip has no plan. {fault}", *plan.warnings])
    advice = plan_holdouts(campaign, seed)
    return replace(
        plan,
        holdouts=advice.worth_running,
        too_small=advice.too_small,
        warnings=[*plan.warnings, *advice.warnings],
    )


def _without_a_drip(campaign: Campaign) -> Plan:
    """Return a plan that says nothing of the drip, to which holdouts can be added."""
    return Plan(
        basis="observational",
        consumers=0,
        conversions=0,
        values=[],
        playbook=[],
        sending=[],
        test=None,
        warnings=list(campaign.logs.ingested.lasting_doubts),
        logs_stamp=logs_stamp(campaign.store),
        currency=campaign.currency,
        advice=NO_ADVICE,
    )


def _plan_drip(campaign: Campaign, most_segments: int, seed: int, gain: float | None) -> Plan:
    """Return the drip's plan. It has no forecast if no path has finished, or if too few have bought."""
    funnel, rules = campaign.logs.funnel, campaign.rules
    sample = people_queries(campaign, None, tuning.PLAN_SAMPLE)
    days = _days_to_go_by(campaign)
    answers = campaign.ask(
        {
            "measuring/cohorts": reward_inputs(campaign, days),
            **with_later_orders(campaign, sample),
            **support_queries(campaign),
            **entry_queries(campaign),
            **metric_queries(campaign, days),
        }
    )
    # A cohort is the people of one part of the log who signed up on one date. It is counted if
    # the log of mail covers its days.
    cohorts = answers["measuring/cohorts"].filter("is_counted").sort("start_date", "part")
    finished = cohorts.filter("is_due")  # These have been followed for all the days that count.
    # If nobody has finished but some have bought, the plan reports what has come in so far.
    is_early = finished.is_empty() and bool(cohorts["converted"].sum())
    earned = sums_of(cohorts if is_early else finished)
    logged = _logged(campaign, earned, is_early)
    window = campaign.reward.window
    first_revenue = float(finished["first_revenue"].sum()) / earned.consumers
    known = known_people(campaign, answers, None)
    context = PlanContext(campaign, known, support_of(campaign, answers))
    shown = shown_changes(context)  # The firm's own tests have shown these changes to gain.
    if is_early:
        advice = Advice.without_forecast(context, shown, "no path is finished")
    elif earned.converted < tuning.LEAST_CONVERSIONS or not known.sample.seen.any():
        advice = Advice.without_forecast(context, shown, "too few conversions")
    else:
        cost = _logged_cost(campaign, finished)
        revenue = first_revenue if window else logged.value + cost
        followed = days if window else campaign.followed_days
        paths = context.evidence.paths
        # This estimates what emails add to the orders after a person's first.
        fit = fit_blips(campaign, known, answers, paths, context.looks_random, None, followed)
        so_far = Logged(logged, cost, revenue)
        advice = Advice.forecast(context, shown, so_far, fit, most_segments, seed)
    test = no_test = capacity = None
    if not is_early:
        metrics = metrics_of(campaign, answers, earned)
        test, no_test = live_test(campaign, cohorts, metrics, advice.question(context), gain)
    if context.drip is not None and not is_early and has_pace(cohorts):
        # The capacity says how much a firm of this size can explore with `personal`, and at what cost.
        at_stake = first_revenue if window else earned.mean
        capacity = capacity_of(cohorts, earned, at_stake, advice.changes)
    return Plan(
        basis="randomised" if context.is_randomised else "observational",
        consumers=earned.consumers,
        conversions=earned.converted,
        values=[Value("logged", logged), *advice.values],
        playbook=[
            _segment(number, leaf, known, funnel.actions)
            for number, leaf in enumerate(advice.playbook, 1)
        ],
        sending=context.evidence.past.sending,
        test=test,
        warnings=[
            *_warnings(campaign, context, earned, is_early, days),
            *of_later_entries(answers, "in the logs"),
            *advice.warnings,
        ],
        logs_stamp=logs_stamp(campaign.store),
        improvement=advice.improvement,
        capacity=capacity,
        currency=campaign.currency,
        advice=advice.kind,
        left_out=campaign.counted.left_out,
        has_always=bool(rules.always.any()),
        window=days if window else None,
        from_tests=advice.from_tests,
        no_test=no_test,
        signups_per_day=signups_per_day(cohorts) if has_pace(cohorts) else None,
    )


def _days_to_go_by(campaign: Campaign) -> int:
    """Return how many days of each person's orders count.

    That is the reward's window or, until enough people have finished it, the days that they have
    reached. It is never less than the horizon, which is the last day on which emails go.
    """
    starts = campaign.logs.tallies["start_dates"]
    last = campaign.logs.context.complete_until
    counted = {date: n for date, n in starts.items() if date >= str(campaign.counted.since)}
    reached = [
        (last - datetime.date.fromisoformat(date)).days + 1 if last else 0 for date in counted
    ]
    followed = days_followed(np.array(reached, np.int64), np.array([*counted.values()]))
    return max(min(followed, campaign.reward_days), campaign.logs.funnel.horizon)


def _logged(campaign: Campaign, earned: Sums, is_early: bool) -> Estimate:
    """Return the mean reward per sign-up in the log, or raise an error if there is none yet."""
    logged = earned.estimate()
    horizon = campaign.logs.funnel.horizon
    if is_early and logged is None:  # One person has no spread, and this forecasts nothing.
        logged = Estimate(earned.mean, earned.mean, earned.mean)
    require(
        logged,
        f"Nobody in the logs has been followed for all {horizon} days yet, so there is nothing "
        "to plan from. Ingest older logs, shorten horizon, or start learning with `cfo decide`.",
    )
    assert logged is not None
    return possible(logged, firm_of(campaign), horizon)


def _logged_cost(campaign: Campaign, finished: pl.DataFrame) -> float:
    """Return what the logged emails and unsubscribes cost per sign-up, as a positive amount."""
    reward = campaign.reward
    sent = campaign.logs.ingested.actions
    types = campaign.logs.funnel.types
    all_sends = max(sum(sent[name] for name in types), 1)
    mean_price = sum(reward.of_email(name) * sent[name] for name in types) / all_sends
    emails, left, consumers = finished.select("emails", "unsubscribed", "consumers").sum().row(0)
    return float(-(mean_price * emails + reward.unsubscribe * left) / consumers)


def _segment(number: int, leaf: Leaf, known: KnownPeople, actions: tuple[str, ...]) -> Segment:
    paths = known.sample
    return Segment(
        segment=number,
        rule=as_sql(leaf.conditions, known.respelled),
        share=float(np.average(meets(leaf.conditions, paths), weights=paths.weight)),
        actions=[actions[action] for action in leaf.schedule],
        conditions=leaf.conditions,
        description=in_words(leaf.conditions, paths),
    )


def _warnings(
    campaign: Campaign, context: PlanContext, earned: Sums, is_early: bool, days: int
) -> Iterator[str]:
    """Yield what the reader should know of the log and the settings before trusting the plan."""
    if days < campaign.reward_days and not is_early:
        yield (
            f"Few people have been followed for the whole window of {campaign.reward_days} days, so "
            f"every figure here is of the first {days}."
        )
    if is_early:
        yield (
            f"Nobody in the logs has been followed for all {campaign.logs.funnel.horizon} days yet, so "
            "nothing is forecast, and the logged reward is only what has come in so far. Ingest older "
            "logs, or shorten horizon."
        )
    if context.evidence.overruled:
        yield context.evidence.overruled
    yield from campaign.counted.notices()
    if earned.converted < tuning.LEAST_CONVERSIONS:
        least = tuning.LEAST_CONVERSIONS
        yield f"A forecast needs {least} conversions, and the logs have {earned.converted}."
    for name in campaign.config.schedules:
        schedule = campaign.schedule(name)
        if ((schedule > 0) & (schedule != context.schedules[name])).any():
            yield f"The schedule {name} breaks a limit of [live]. It is valued and sent within it."
    if campaign.rules.when:
        date = campaign.logs.context.last_date or EPOCH
        facts = facts_so_far(context.evidence.paths, len(campaign.rules.actions))
        yield from condition_warnings(campaign, facts, date)
    actions = campaign.logs.ingested.actions
    if actions.get(OTHER, 0) > tuning.LEAST_SHARE * campaign.logs.ingested.consumers:
        yield (
            f"{actions[OTHER]:,} sends match no type, and hide any later email of their day. In cfo.toml, "
            "list newsletters and triggered mail under background, and the rest under [types]."
        )
    if not campaign.config.has_reward:
        yield "cfo.toml has no [reward], so a reward here is a conversion, and emails cost nothing."
    yield from campaign.logs.ingested.lasting_doubts
