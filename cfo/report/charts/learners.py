"""Draw the simulations that a workspace has stored. Each chart is of the latest that suits it."""

import altair as alt
import polars as pl

from cfo.report.charts import races
from cfo.report.charts.style import Chart, Readable, finished, found_in, need

_RACE = "Run `cfo simulate --algo all`."


def ratios(workspace: Readable = None) -> Chart:
    race = need(found_in(workspace).race, _RACE)
    return races.ratio_bars(race.results, race.consumers)


def learning_curve(workspace: Readable = None) -> Chart:
    """Draw the ratio over all consumers so far. The dashed line is today's sending."""
    found = found_in(workspace)
    race, curves = need(found.race, _RACE), need(found.curves, _RACE)
    labels = [each.label for each in race.results]
    lines = races.curve_lines(curves, labels, race.optimal_conversion)
    modelled = found.calibration.conversion.modelled if found.calibration else None
    if not found.is_own_world(race) or modelled is None:
        return finished(lines, "How fast they learn", 240)
    today = pl.DataFrame({"pr": modelled / race.optimal_conversion})
    rule = alt.Chart(today).mark_rule(strokeDash=[4, 4]).encode(y="pr:Q")
    return finished(lines + rule, "How fast they learn (dashed: today's sending)", 240)


def time_against_ratio(workspace: Readable = None) -> Chart:
    results = need(found_in(workspace).race, _RACE).results
    return races.time_points(results, groups=[each.label for each in results])


def shift_phases(workspace: Readable = None) -> Chart:
    run = need(
        found_in(workspace).shift,
        "For a change in behaviour, run `cfo simulate --algo all --shift-at 250000`.",
    )
    middle = sum(run.shift or ()) // 2
    return races.phase_bars(run.results, f"When behaviour shifts after {middle:,} sign-ups")


def sweep(workspace: Readable = None) -> Chart:
    run = need(
        found_in(workspace).sweep,
        "To vary a setting, run `cfo simulate --sweep epsilon=0,0.01,0.1`.",
    )
    return races.sweep_lines(run.results)


def beliefs(workspace: Readable = None, learner: str | None = None) -> Chart:
    """Draw 95% intervals in one state as consumers come, for the learner named or else the best."""
    found = found_in(workspace)
    advice = "To watch beliefs sharpen, run `cfo simulate --snapshot-at 0,1000,25000`."
    snapshots = need(found.snapshots, advice)
    ranked = sorted(need(found.watched, advice).results, key=lambda each: -each.pr)
    learner = learner or next(each.label for each in ranked if each.label in snapshots["label"])
    rows = need(snapshots.filter(label=learner), f"There are no snapshots of {learner}.")
    return races.belief_intervals(rows, f"Beliefs of {learner} at {rows['state'][0]}")
