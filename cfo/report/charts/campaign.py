"""Draw the charts of tests: what a group gains over its control group, and what cfo chose to send.

A lift is such a gain. `over` names the control group: "holdout" gets no email, and "current" gets the
firm's own drip.
"""

from collections.abc import Sequence
from dataclasses import asdict

import altair as alt
import polars as pl

from cfo.base.formatting import percent
from cfo.base.names import CONVERTED, GROUP_NAMES, REWARD
from cfo.evidence.curves import Point
from cfo.evidence.metrics import is_a_share
from cfo.evidence.results import ArmLift, Evaluation, ExperimentResult, StreamResult
from cfo.report.charts.style import (
    BLUE,
    SHARE,
    Chart,
    NothingToDraw,
    Readable,
    colours,
    finished,
    found_in,
    need,
    with_intervals,
)
from cfo.report.findings import Findings

_DECIDE = "No campaign has run yet. Start one with `cfo decide --date YYYY-MM-DD --out sends.csv`."
_DATE_LABEL = "utcFormat(toDate(datum.value), '%-d %b')"  # such as 3 Mar
_MILLISECONDS_PER_DAY = 86_400_000
_MOST_DOTS = 30  # A line with this many points or more is drawn without dots.
_MOST_SHOWN = 9  # actions, each in a colour of its own


def _campaign(found: Findings) -> Evaluation:
    return need(found.campaign if found.is_live else None, _DECIDE)


def _title(found: Findings, over: str) -> str:
    campaign = _campaign(found)
    if campaign.is_audit:
        return f"What {campaign.name_of('learner')} gains over {GROUP_NAMES[over]}"
    return f"Gain over {GROUP_NAMES[over]}"


def lift_over_time(workspace: Readable = None, over: str = "holdout") -> Chart:
    """Draw the gain as it stood on each date, with a band that holds however often one looks."""
    found = found_in(workspace)
    trend = need(
        _campaign(found).trend.filter(over=over),
        f"The {over} group has too few conversions yet for a band around the lift.",
    ).with_columns(pl.col("date").cast(pl.String))
    axis = alt.Axis(format="%-d %b", tickCount=4, grid=False, tickMinStep=_MILLISECONDS_PER_DAY)
    base = alt.Chart(trend).encode(
        x=alt.X("date:T", title=None, axis=axis, scale=alt.Scale(type="utc"))
    )
    layers = _banded(
        found,
        base,
        trend,
        "Gain per sign-up",
        _campaign(found).metric,
        has_dots=trend.height < _MOST_DOTS,
    )
    return finished(layers, _title(found, over), 190)


def _banded(
    found: Findings,
    base: alt.Chart,
    rows: pl.DataFrame,
    gain: str,
    metric: str,
    has_dots: bool = False,
) -> Chart:
    """Draw a line of `value` in a band from `low` to `high`, over a rule at zero. `gain` names the axis."""
    axis = alt.Axis(tickCount=5)
    if is_a_share(metric):
        title = f"Gain in {'conversion' if metric == CONVERTED else metric}"
        axis = SHARE
    elif metric == REWARD:
        title = f"{gain}, {found.currency}" if found.currency else gain
    else:
        title = f"{gain}, in {metric}"
    band = base.mark_area if rows.height > 1 else base.mark_rule
    layers = [
        band(color=BLUE, opacity=0.2).encode(y=alt.Y("low:Q", title=title, axis=axis), y2="high:Q"),
        alt.Chart(rows.head(1)).mark_rule().encode(y=alt.datum(0)),
        base.mark_line(color=BLUE, point=has_dots).encode(y="value:Q"),
    ]
    return alt.LayerChart(layer=layers)


def _curve_chart(found: Findings, curve: Sequence[Point], title: str) -> Chart:
    if len(curve) < 2:
        raise NothingToDraw("Nobody has been followed for long enough to draw the lift by day.")
    points = pl.DataFrame([{"day": each.day, **asdict(each.reward)} for each in curve])
    days = alt.Axis(tickCount=6, tickMinStep=1, grid=False)
    base = alt.Chart(points).encode(
        x=alt.X(
            "day:Q",
            title="Days since the start",
            axis=days,
            scale=alt.Scale(zero=False, nice=False),
        )
    )
    metric = REWARD if found.has_reward else CONVERTED
    return finished(_banded(found, base, points, "Gain so far per person", metric), title, 220)


def lift_by_day(workspace: Readable = None, over: str = "holdout") -> Chart:
    """Draw the gain up to each day since the sign-up, with a 95% band for each day."""
    found = found_in(workspace)
    curve = next((each.curve for each in _campaign(found).lifts if each.over == over), [])
    return _curve_chart(found, curve, f"{_title(found, over)}, day by day")


def arm_by_day(found: Findings, experiment: ExperimentResult, lift: ArmLift) -> Chart:
    return _curve_chart(found, lift.curve, f"{lift.arm} against {experiment.control}, day by day")


def stream_by_day(found: Findings, stream: StreamResult) -> Chart:
    return _curve_chart(found, stream.curve, f"{stream.name}, day by day")


def lift(workspace: Readable = None) -> Chart:
    """Draw each group's conversion, with 95% intervals."""
    campaign = _campaign(found_in(workspace))
    rows = [
        asdict(each.conversion)
        | {"group": campaign.name_of(each.group), "text": percent(each.conversion.value)}
        for each in campaign.groups
        if each.conversion
    ]
    frame = pl.DataFrame(need(rows, "No consumer of the campaign has reached the horizon yet."))
    return finished(
        with_intervals(frame, "group", "Converted, with 95% intervals", SHARE),
        "Conversion by group",
        34 * len(rows),
    )


def action_mix(workspace: Readable = None) -> Chart:
    """Draw the share of each action among cfo's decisions on each date."""
    found = found_in(workspace)
    mix = need(_campaign(found).mix, "cfo has chosen no email yet.")
    totals = (
        mix.group_by("action").agg(pl.sum("decisions")).sort("decisions", "action", descending=True)
    )
    actions = totals["action"].to_list()
    if len(actions) > _MOST_SHOWN:
        actions = [*actions[: _MOST_SHOWN - 1], "all others"]
        shown = (
            pl.when(pl.col("action").is_in(actions)).then("action").otherwise(pl.lit("all others"))
        )
        mix = mix.group_by("date", action=shown, maintain_order=True).agg(pl.sum("decisions"))
    bars = (
        alt.Chart(mix.with_columns(pl.col("date").cast(pl.String)))
        .mark_bar()
        .encode(
            x=alt.X(
                "date:O",
                title=None,
                axis=alt.Axis(labelAngle=0, ticks=False, labelSeparation=12, labelExpr=_DATE_LABEL),
            ),
            y=alt.Y("decisions:Q", stack="normalize", title="Share of decisions", axis=SHARE),
            color=colours("action", actions),
            tooltip=["date", "action", "decisions"],
        )
    )
    return finished(
        bars, "What the audit drew" if _campaign(found).is_audit else "What cfo chose to send"
    )
