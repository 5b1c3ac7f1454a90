"""Charts of the live campaign."""

from dataclasses import asdict

import altair as alt
import polars as pl

from cfo.base.formatting import percent
from cfo.report.charts.style import (
    SHARE,
    Chart,
    Readable,
    colours,
    finished,
    found_in,
    need,
    with_intervals,
)

_DECIDE = "No campaign has run yet. Start one with `cfo decide --date YYYY-MM-DD --out sends.csv`."


def lift(workspace: Readable = None) -> Chart:
    """Conversion per group, with 95% intervals."""
    rows = [
        asdict(each.conversion) | {"group": each.group, "text": percent(each.conversion.value)}
        for each in need(found_in(workspace).campaign, _DECIDE).groups
        if each.conversion
    ]
    frame = pl.DataFrame(need(rows, "No consumer of the campaign has reached the horizon yet."))
    return finished(
        with_intervals(frame, "group", "Converted, with 95% intervals", SHARE),
        "Conversion by group",
        34 * len(rows),
    )


def action_mix(workspace: Readable = None) -> Chart:
    found = found_in(workspace)
    mix = need(need(found.campaign, _DECIDE).mix, "The learner's group has had no decisions yet.")
    actions = list(dict.fromkeys([*need(found.logs, _DECIDE).actions, *mix["action"]]))
    bars = (
        alt.Chart(mix.with_columns(pl.col("date").cast(pl.String)))
        .mark_bar()
        .encode(
            x=alt.X(
                "date:O", title=None, axis=alt.Axis(labelAngle=0, ticks=False, labelSeparation=12)
            ),
            y=alt.Y("decisions:Q", stack="normalize", title="Share of decisions", axis=SHARE),
            color=colours("action", actions),
            tooltip=["date", "action", "decisions"],
        )
    )
    return finished(bars, "What the learner chose to send")
