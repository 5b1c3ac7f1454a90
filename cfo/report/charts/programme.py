"""Charts of the firm's own campaigns and flows."""

import altair as alt
import polars as pl

from cfo.base.formatting import roughly
from cfo.report.charts.style import BLUE, COUNT, GREY, Chart, Readable, finished, found_in, need
from cfo.report.wording.streams import known

_ATTRIBUTED, _CAUSED = "Attributed: what a mailer claims", "Caused: what its holdout shows"


def streams(workspace: Readable = None) -> Chart:
    """Each stream's attributed revenue against what it causes, in a month, with 95% intervals."""
    found = found_in(workspace)
    results = need(found.streams, "cfo.toml has no [streams]. `cfo init` proposes them.")
    rows = []
    for each in sorted(results, key=lambda each: -each.monthly_attributed):
        claimed, caused = each.monthly_attributed, known(each.monthly)
        row = {"stream": each.name, "low": None, "high": None}
        rows.append(
            row
            | {
                "kind": _ATTRIBUTED,
                "value": claimed,
                "end": claimed,
                "text": roughly(claimed, found.currency),
            }
        )
        if caused:
            text = roughly(caused.value, found.currency, (caused.low, caused.high), signed=True) + (
                "" if each.is_sound else ", in doubt"
            )
            shown = {
                "value": caused.value,
                "low": caused.low,
                "high": caused.high,
                "end": max(caused.high, 0),
            }
        else:
            text, shown = (
                "not known yet" if each.verdict else "not tested",
                {"value": 0.0, "end": 0.0},
            )
        rows.append(row | {"kind": _CAUSED, "text": text, **shown})
    frame = pl.DataFrame(
        rows, schema_overrides=dict.fromkeys(("value", "low", "high", "end"), pl.Float64)
    )
    kinds = [_ATTRIBUTED, _CAUSED]
    base = alt.Chart(frame).encode(
        y=alt.Y(
            "stream:N",
            sort=None,
            title=None,
            axis=alt.Axis(labelLimit=110, labelOverlap=False, ticks=False),
        ),
        yOffset=alt.YOffset("kind:N", sort=kinds),
    )
    lowest, highest = frame.select(
        pl.col("low").fill_null(0).min().clip(None, 0), pl.max("end")
    ).row(0)
    # The room on the right is for the longest bar's label.
    scale = alt.Scale(domain=[1.05 * lowest, 1.3 * (highest or 1)], nice=False)
    unit = "Conversions" if found.currency is None else found.currency or "Money"
    axis = alt.Axis(labelExpr=COUNT, tickCount=5)
    legend = alt.Legend(orient="top", title=None, direction="vertical", labelLimit=260)
    bars = base.mark_bar().encode(
        x=alt.X("value:Q", title=f"{unit} a month, for the whole list", scale=scale, axis=axis),
        color=alt.Color("kind:N", scale=alt.Scale(domain=kinds, range=[GREY, BLUE]), legend=legend),
    )
    spread = base.mark_rule(color="#1c2127").encode(x="low:Q", x2="high:Q")
    labels = base.mark_text(align="left", dx=4, color="#1c2127").encode(x="end:Q", text="text:N")
    return finished(
        bars + spread + labels,
        "What each stream is credited with, and what it adds",
        40 * len(results),
    )
