"""Draw the results of a race of learners. These know no workspace, so any report can use them."""

from collections.abc import Sequence

import altair as alt
import polars as pl

from cfo.report.charts.style import (
    BLUE,
    COUNT,
    GREY,
    SHARE,
    Chart,
    colours,
    finished,
    with_intervals,
)
from cfo.store.results import LearnerResult, Phase

_RATIO = "Performance ratio"
_ENOUGH_CONVERSIONS = 50  # Before the best policy would have had so many, a ratio is all noise.


def _with_spread(
    rows: Sequence[LearnerResult | Phase], **columns: Sequence[object]
) -> pl.DataFrame:
    """Return the ratios as `value`, with one standard deviation either side as `low` and `high`."""
    frame = pl.DataFrame(
        columns | {"value": [row.pr for row in rows], "sd": [row.pr_sd or 0.0 for row in rows]}
    )
    value, sd = pl.col("value"), pl.col("sd")
    text = pl.Series([f"{row.pr:.2f}" for row in rows])
    return frame.with_columns(low=(value - sd).clip(0), high=value + sd, text=text)


def ratio_bars(results: Sequence[LearnerResult], consumers: int) -> Chart:
    labels = [each.label for each in results]
    bars = with_intervals(
        _with_spread(results, label=labels),
        "label",
        f"{_RATIO} (1 is the best possible)",
        alt.Axis(tickCount=5),
        color=colours("label", labels).legend(None),
    )
    caveat = ["optimal is truly 1: any gap is the luck of the draw."] if "optimal" in labels else []
    return finished(bars, f"Over {consumers:,} sign-ups, ± one s.d.", 26 * len(labels), caveat)


def curve_lines(curves: pl.DataFrame, labels: Sequence[str], optimum: float) -> alt.Chart:
    """Draw `pr` against `consumers` for each `label`. `optimum` is the best conversion rate."""
    consumers = pl.col("consumers")
    first_shown = pl.min_horizontal(_ENOUGH_CONVERSIONS / optimum, consumers.max() / 10)
    return (
        alt.Chart(curves.filter(consumers >= first_shown))
        .mark_line()
        .encode(
            x=alt.X(
                "consumers:Q",
                title="Sign-ups so far",
                scale=alt.Scale(type="log", nice=False),
                axis=alt.Axis(labelExpr=COUNT, tickCount=4, grid=False),
            ),
            y=alt.Y("pr:Q", title=_RATIO),
            color=colours("label", labels),
            tooltip=["label", "consumers", alt.Tooltip("pr:Q", format=".2f")],
        )
    )


def time_points(results: Sequence[LearnerResult], groups: Sequence[str]) -> Chart:
    """Draw each result's seconds against its ratio, in the colour of its name in `groups`."""
    rows = _with_spread(
        results,
        label=[each.label for each in results],
        group=groups,
        seconds=[each.seconds for each in results],
    )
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
            y=alt.Y("value:Q", title=_RATIO),
            color=colours("group", list(dict.fromkeys(groups))),
            tooltip=["label", "text", alt.Tooltip("seconds:Q", format=".3f")],
        )
    )
    return finished(points, "Compute time against ratio")


def phase_bars(results: Sequence[LearnerResult], title: str) -> Chart:
    """Draw each learner's ratio before and after the middle of a concept shift."""
    phases = [phase for each in results for phase in each.phases]
    labels = [each.label for each in results for _ in each.phases]
    order = ["before", "after"]
    colour = alt.Color(
        "phase:N",
        scale=alt.Scale(domain=order, range=[GREY, BLUE]),
        legend=alt.Legend(orient="top", title=None),
    )
    bars = with_intervals(
        _with_spread(phases, label=labels, phase=order * len(results)),
        "label",
        _RATIO,
        alt.Axis(tickCount=5),
        yOffset=alt.YOffset("phase:N", sort=order),
        color=colour,
    )
    return finished(bars, title, 20 * len(phases))


def sweep_lines(results: Sequence[LearnerResult]) -> Chart:
    """Draw the ratio against the first setting swept, with a line for each learner and other setting."""
    setting = next(name for each in results for name in each.swept)
    points = [each for each in results if setting in each.swept]
    lines = [
        " ".join([each.algo, *(f"{k}={v}" for k, v in each.swept.items() if k != setting)])
        for each in points
    ]
    rows = _with_spread(points, line=lines, setting=[float(each.swept[setting]) for each in points])
    base = alt.Chart(rows).encode(
        x=alt.X("setting:O", title=setting, axis=alt.Axis(labelAngle=0)),
        color=colours("line", list(dict.fromkeys(lines))),
    )
    means = base.mark_line(point=True).encode(y=alt.Y("value:Q", title=_RATIO))
    spreads = base.mark_rule().encode(y="low:Q", y2="high:Q")
    return finished(means + spreads, f"Sensitivity to {setting}")


def belief_intervals(snapshots: pl.DataFrame, title: str) -> Chart:
    """Draw each `action`'s `mean` belief, from `low` to `high`, at each number of `consumers`."""
    actions = snapshots["action"].unique(maintain_order=True).to_list()
    base = alt.Chart(snapshots).encode(
        x=alt.X("consumers:O", title="Sign-ups so far", axis=alt.Axis(labelAngle=0, format=",")),
        xOffset=alt.XOffset("action:N", sort=actions),
        color=colours("action", actions),
    )
    points = base.mark_circle(size=45, opacity=1).encode(
        y=alt.Y("mean:Q", title="Chance of conversion", axis=SHARE)
    )
    return finished(points + base.mark_rule().encode(y="low:Q", y2="high:Q"), title)
