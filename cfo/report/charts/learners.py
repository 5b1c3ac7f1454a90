"""Charts of simulations."""

from collections.abc import Sequence

import altair as alt
import polars as pl

from cfo.report.charts.style import (
    BLUE,
    COUNT,
    GREY,
    SHARE,
    Chart,
    Readable,
    colours,
    finished,
    found_in,
    need,
    with_intervals,
)
from cfo.store.results import LearnerResult, Phase

_RACE = "Run `cfo simulate --algo all`."
_RATIO = "Performance ratio (1 is the best possible)"
_SHORT = "Performance ratio"


def _spreads(rows: Sequence[LearnerResult | Phase], **columns: Sequence[object]) -> pl.DataFrame:
    """`value`, one standard deviation either side of it, and the other columns."""
    frame = pl.DataFrame(
        columns | {"value": [row.pr for row in rows], "sd": [row.pr_sd or 0.0 for row in rows]}
    )
    value, sd = pl.col("value"), pl.col("sd")
    text = pl.Series([f"{row.pr:.2f}" for row in rows])
    return frame.with_columns(low=(value - sd).clip(0), high=value + sd, text=text)


def ratios(workspace: Readable = None) -> Chart:
    race = need(found_in(workspace).race, _RACE)
    rows = _spreads(race.results, label=[each.label for each in race.results])
    bars = with_intervals(
        rows,
        "label",
        _RATIO,
        alt.Axis(tickCount=5),
        color=colours("label", rows["label"].to_list()).legend(None),
    )
    noise = ["optimal is truly 1: any gap is the luck of the draw."] * ("optimal" in rows["label"])
    return finished(bars, f"Over {race.consumers:,} sign-ups, ± one s.d.", 26 * rows.height, noise)


def learning_curve(workspace: Readable = None) -> Chart:
    """The ratio over all consumers so far. The dashed line is today's sending."""
    found = found_in(workspace)
    race, curve = need(found.race, _RACE), need(found.curves, _RACE)
    # Before a few dozen conversions are due, the ratio is all noise.
    curve = curve.filter(
        pl.col("consumers") >= min(50 / race.optimal_conversion, race.consumers / 10)
    )
    lines = (
        alt.Chart(curve)
        .mark_line()
        .encode(
            x=alt.X(
                "consumers:Q",
                title="Sign-ups so far",
                scale=alt.Scale(type="log", nice=False),
                axis=alt.Axis(labelExpr=COUNT, tickCount=4, grid=False),
            ),
            y=alt.Y("pr:Q", title=_SHORT),
            color=colours("label", [each.label for each in race.results]),
            tooltip=["label", "consumers", alt.Tooltip("pr:Q", format=".2f")],
        )
    )
    modelled = found.calibration.conversion.modelled if found.calibration else None
    if not found.is_own_world(race) or modelled is None:
        return finished(lines, "How fast they learn", 240)
    today = pl.DataFrame({"pr": modelled / race.optimal_conversion})
    rule = alt.Chart(today).mark_rule(strokeDash=[4, 4]).encode(y="pr:Q")
    return finished(lines + rule, "How fast they learn (dashed: today's sending)", 240)


def time_against_ratio(workspace: Readable = None) -> Chart:
    results = need(found_in(workspace).race, _RACE).results
    labels, seconds = [each.label for each in results], [each.seconds for each in results]
    rows = _spreads(results, label=labels, seconds=seconds)
    points = (
        alt.Chart(rows)
        .mark_circle(size=90, opacity=0.9)
        .encode(
            x=alt.X(
                "seconds:Q",
                title="Seconds for one run",
                scale=alt.Scale(type="log"),
                axis=alt.Axis(format="~g", tickCount=3, grid=False),
            ),
            y=alt.Y("value:Q", title=_SHORT),
            color=colours("label", rows["label"].to_list()),
            tooltip=["label", "text", alt.Tooltip("seconds:Q", format=".3f")],
        )
    )
    return finished(points, "Compute time against ratio")


def shift_phases(workspace: Readable = None) -> Chart:
    run = need(
        found_in(workspace).shift,
        "For a change in behaviour, run `cfo simulate --algo all --shift-at 250000`.",
    )
    phases = [phase for each in run.results for phase in each.phases]
    labels = [each.label for each in run.results for _ in each.phases]
    order = ["before", "after"]
    colour = alt.Color(
        "phase:N",
        scale=alt.Scale(domain=order, range=[GREY, BLUE]),
        legend=alt.Legend(orient="top", title=None),
    )
    bars = with_intervals(
        _spreads(phases, label=labels, phase=order * len(run.results)),
        "label",
        _SHORT,
        alt.Axis(tickCount=5),
        yOffset=alt.YOffset("phase:N", sort=order),
        color=colour,
    )
    return finished(
        bars,
        f"When behaviour shifts after {sum(run.shift or ()) // 2:,} sign-ups",
        20 * len(phases),
    )


def sweep(workspace: Readable = None) -> Chart:
    """Against the first setting swept, with a line for each learner and other setting."""
    run = need(
        found_in(workspace).sweep,
        "To vary a setting, run `cfo simulate --sweep epsilon=0,0.01,0.1`.",
    )
    setting = next(name for each in run.results for name in each.swept)
    points = [each for each in run.results if setting in each.swept]
    rows = _spreads(
        points,
        line=[
            " ".join([each.algo, *(f"{k}={v}" for k, v in each.swept.items() if k != setting)])
            for each in points
        ],
        setting=[float(each.swept[setting]) for each in points],
    )
    base = alt.Chart(rows).encode(
        x=alt.X("setting:O", title=setting, axis=alt.Axis(labelAngle=0)),
        color=colours("line", rows["line"].unique(maintain_order=True).to_list()),
    )
    lines = base.mark_line(point=True).encode(y=alt.Y("value:Q", title=_SHORT))
    return finished(
        lines + base.mark_rule().encode(y="low:Q", y2="high:Q"), f"Sensitivity to {setting}"
    )


def beliefs(workspace: Readable = None, learner: str | None = None) -> Chart:
    """95% intervals in one state as consumers come, for the learner named or else the best."""
    found = found_in(workspace)
    advice = "To watch beliefs sharpen, run `cfo simulate --snapshot-at 0,1000,25000`."
    snapshots = need(found.snapshots, advice)
    ranked = sorted(need(found.watched, advice).results, key=lambda each: -each.pr)
    learner = learner or next(each.label for each in ranked if each.label in snapshots["label"])
    rows = need(snapshots.filter(label=learner), f"There are no snapshots of {learner}.")
    actions = rows["action"].unique(maintain_order=True).to_list()
    base = alt.Chart(rows).encode(
        x=alt.X("consumers:O", title="Sign-ups so far", axis=alt.Axis(labelAngle=0, format=",")),
        xOffset=alt.XOffset("action:N", sort=actions),
        color=colours("action", actions),
    )
    points = base.mark_circle(size=45, opacity=1).encode(
        y=alt.Y("mean:Q", title="Chance of conversion", axis=SHARE)
    )
    return finished(
        points + base.mark_rule().encode(y="low:Q", y2="high:Q"),
        f"Beliefs of {learner} at {rows['state'][0]}",
    )
