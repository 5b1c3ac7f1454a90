"""What today's sending earns, what it should be instead, and how a live test would show it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from cfo.base.errors import listing, require
from cfo.base.formatting import money
from cfo.estimators.estimate import Estimate
from cfo.estimators.mean import Sums
from cfo.live import constraints
from cfo.live.campaign import Campaign
from cfo.live.evidence.outcomes import outcome_queries, sums_of
from cfo.live.known_people import (
    EPOCH,
    KnownPeople,
    baseline_of,
    firm_of,
    known_people,
    limits_of,
    people_queries,
)
from cfo.live.sizing import capacity_of, live_test, own_schedule
from cfo.people.features.paths import Paths
from cfo.people.forecasts.forecast import ForecastInputs, forecast, possible
from cfo.people.forecasts.sending import overlap, sending_patterns
from cfo.people.planning.action_value import MOST_DAYS
from cfo.people.planning.playbook import Leaf, obeys
from cfo.people.planning.segment_names import in_words
from cfo.people.planning.segments import as_sql, meets
from cfo.store.plans import (
    Change,
    Improvement,
    Plan,
    Segment,
    Sending,
    Value,
)
from cfo.store.worlds import logs_stamp

LEAST_CONVERSIONS = 60  # for any forecast
_SAMPLE_SCALE = 3  # against a morning's sample
_CONFOUNDING_IF_RANDOM = 0.2  # of a type that looks random, though nobody has said that it was
_NEARLY_ALL = 0.9


def make_plan(campaign: Campaign, most_segments: int, seed: int) -> Plan:
    logs, funnel = campaign.logs, campaign.logs.funnel
    constraints.check_types(campaign.config, funnel)
    answers = campaign.ask(
        {**outcome_queries(campaign), **people_queries(campaign, None, _SAMPLE_SCALE)}
    )
    cohorts = answers["live/outcomes"].sort("start_date", "group", "part")
    due = cohorts.filter("is_due")
    is_early = due.is_empty() and bool(cohorts["converted"].sum())
    earned = sums_of(cohorts if is_early else due)
    logged = earned.estimate()
    if is_early and logged is None:  # One person has no spread, and this forecasts nothing.
        logged = Estimate(earned.mean, earned.mean, earned.mean)
    require(
        logged,
        f"Nobody in the logs has been followed for all {funnel.horizon} days yet, so there is nothing "
        "to plan from. Ingest older logs, shorten horizon, or start learning with `cfo decide`.",
    )
    assert logged is not None
    logged = possible(logged, firm_of(campaign), funnel.horizon)
    known = known_people(campaign, answers, None)
    paths, sending = (
        known.sample,
        sending_patterns(known.sample, ~known.decided, funnel.types, list(logs.config.signals)),
    )
    warnings = list(_warnings(campaign, sending, earned))
    if is_early:
        warnings.insert(
            0,
            f"Nobody in the logs has been followed for all {funnel.horizon} days yet, so nothing is "
            "forecast, and the logged reward is only what has come in so far. Ingest older logs, or "
            "shorten horizon.",
        )
    if any(each.pattern == "targeted" for each in sending):
        paths = replace(paths, trusted=paths.trusted & known.decided)
    tried = overlap(paths, len(funnel.actions))
    schedules = {name: campaign.schedule(name) for name in campaign.config.schedules}
    leaves = [Leaf([], np.zeros(funnel.horizon, np.int8))]
    baseline, changes, improvement = baseline_of(campaign, paths), list[Change](), None
    values = [
        Value(name, None, why_not="no path is finished" if is_early else "too few conversions")
        for name in ("none", *schedules, "playbook", "personal")
    ]
    if earned.converted >= LEAST_CONVERSIONS and paths.seen.any() and not is_early:
        given = ForecastInputs(
            firm_of(campaign),
            limits_of(campaign),
            tried.any(axis=0) | (np.arange(len(funnel.actions)) == 0),
            np.array(
                [_CONFOUNDING_IF_RANDOM if each.pattern == "random" else 1.0 for each in sending]
            ),
            schedules,
            most_segments,
            logged,
            _logged_cost(campaign, due),
            _is_randomised(paths, known.decided),
            ((logs.context.complete_until or EPOCH) - EPOCH).days + 1,
            seed,
            baseline,
        )
        found = forecast(paths, given)
        leaves = found.playbook
        uses = {"none": [0 * leaves[0].schedule], "playbook": [leaf.schedule for leaf in leaves]}
        uses |= {name: [each] for name, each in schedules.items()}
        uses["personal"] = [*uses["none"], *uses["playbook"]]
        gaps = {name: _untried(each, tried, funnel.actions) for name, each in uses.items()}
        if not logs.context.send_times.is_known and _share(paths, known.decided) <= _NEARLY_ALL:
            gaps = dict.fromkeys(gaps, "the log cannot show when an unsent email would have gone")
        own = own_schedule(campaign)
        rival = own if own and not gaps[own] else "logged"
        improvement = None if gaps["playbook"] else Improvement(rival, found.improvements[rival])
        changes = [
            Change(
                day + 1, funnel.actions[old], funnel.actions[new], Estimate.normal(gain, deviation)
            )
            for day, old, new, gain, deviation in found.changes
        ]
        is_idle = not any(leaf.schedule.any() for leaf in leaves)
        if is_idle and not gaps["none"] and found.gains["logged"].high > 0:
            most = money(found.gains["logged"].high, currency=campaign.currency)
            warnings.append(
                "The playbook sends nothing because no email clearly pays, which does not show that "
                f"none does: today's sending may add up to {most} per "
                "sign-up. Test that with a holdout before you stop sending."
            )
        values = [
            Value(name, None, why_not=gaps[name])
            if gaps[name]
            else Value(name, reward, None if gaps["none"] or name == "none" else found.gains[name])
            for name, reward in found.rewards.items()
        ]
    values = [Value("logged", logged), *values]
    return Plan(
        "randomised" if _share(paths, paths.trusted) > _NEARLY_ALL else "observational",
        earned.consumers,
        earned.converted,
        values,
        [_segment(number, leaf, known, funnel.actions) for number, leaf in enumerate(leaves, 1)],
        sending,
        None
        if is_early
        else live_test(campaign, cohorts, earned, {each.policy: each for each in values}),
        warnings,
        logs_stamp(campaign.store),
        improvement,
        None if baseline is None or is_early else capacity_of(cohorts, earned, changes),
        campaign.currency,
    )


def _share(paths: Paths, days: np.ndarray) -> float:
    """Of the known days."""
    return float(
        paths.weight @ (days & paths.known).sum(axis=1) / max(paths.weight @ paths.seen, 1)
    )


def _is_randomised(paths: Paths, decided: np.ndarray) -> np.ndarray:
    """Those who signed up before the log's first email were not drawn for on their first days."""
    person, day = np.nonzero(paths.sent)
    began = paths.start >= (paths.start[person] + day).min(initial=10**9)
    return began & (paths.trusted | ~paths.known).all(axis=1) & ~decided.any(axis=1)


def _logged_cost(campaign: Campaign, due: pl.DataFrame) -> float:
    reward, sent = campaign.reward, campaign.logs.ingested.actions
    types = campaign.logs.funnel.types
    price = sum(reward.of_email(name) * sent[name] for name in types) / max(
        sum(sent[n] for n in types), 1
    )
    emails, left, consumers = due.select("emails", "unsubscribed", "consumers").sum().row(0)
    return float(-(price * emails + reward.unsubscribe * left) / consumers)


def _untried(
    schedules: list[np.ndarray], tried: np.ndarray, actions: tuple[str, ...]
) -> str | None:
    for schedule in schedules:
        if schedule[MOST_DAYS:].any():
            return f"cfo values emails up to day {MOST_DAYS} only"
        for day in np.flatnonzero(~tried[np.arange(len(schedule)), schedule])[:1]:
            what = f"got {actions[schedule[day]]}" if schedule[day] else "went without an email"
            return f"hardly anyone {what} on day {day + 1}"
    return None


def _segment(number: int, leaf: Leaf, known: KnownPeople, actions: tuple[str, ...]) -> Segment:
    paths, rule = known.sample, as_sql(leaf.conditions, known.respelled)
    share = float(np.average(meets(leaf.conditions, paths), weights=paths.weight))
    names = [actions[action] for action in leaf.schedule]
    return Segment(number, rule, share, names, leaf.conditions, in_words(leaf.conditions, paths))


def _warnings(campaign: Campaign, sending: list[Sending], earned: Sums) -> Iterator[str]:
    targeted = [each.type for each in sending if each.pattern == "targeted"]
    if targeted and campaign.config.randomised:
        yield (
            f"cfo.toml says randomised = true, but {listing(targeted)} went to chosen people. This plan "
            "treats the past as not random; remove the setting, or decide and evaluate will trust it."
        )
    if earned.converted < LEAST_CONVERSIONS:
        yield f"A forecast needs {LEAST_CONVERSIONS} conversions, and the logs have {earned.converted}."
    for name in campaign.config.schedules:
        if not obeys(campaign.schedule(name)[None], limits_of(campaign))[0]:
            yield f"The schedule {name} breaks a limit of [live]. It is valued and sent within it."
    if not campaign.config.has_reward:
        yield "cfo.toml has no [reward], so a reward here is a conversion, and emails cost nothing."
    yield from campaign.logs.ingested.lasting_doubts
