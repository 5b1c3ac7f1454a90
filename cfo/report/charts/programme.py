"""Draw the chart that opens the report: what a mailer claims for each stream, and what it really adds.

A stream is a group of the firm's own campaigns or flows, and a holdout measures what it adds.
"""

from typing import Any

import altair as alt
import polars as pl

from cfo.base.formatting import roughly
from cfo.evidence.results import StreamResult
from cfo.report.charts.style import (
    BLUE,
    COUNT,
    GREY,
    INK,
    Chart,
    Readable,
    finished,
    found_in,
    need,
)
from cfo.report.wording.streams import known

_ATTRIBUTED = "Attributed: what a mailer claims"
_CAUSED = "Caused: what its holdout shows"


def _bar(stream: StreamResult, kind: str, value: float, text: str) -> dict[str, Any]:
    """Return the row of a bar that has no interval. Its label `text` begins at `end`."""
    row = {"stream": stream.name, "kind": kind, "value": value, "text": text}
    return row | {"low": None, "high": None, "end": value}


def _caused_bar(stream: StreamResult, currency: str | None) -> dict[str, Any]:
    caused = known(stream.monthly)
    if not caused:
        return _bar(stream, _CAUSED, 0.0, "not known yet" if stream.verdict else "not tested")
    text = roughly(caused.value, currency, (caused.low, caused.high), signed=True)
    if not stream.is_sound:
        text += ", in doubt"
    interval = {"low": caused.low, "high": caused.high, "end": max(caused.high, 0)}
    return _bar(stream, _CAUSED, caused.value, text) | interval


def streams(workspace: Readable = None) -> Chart:
    """Draw each stream's attributed revenue against what it causes, in a month, with 95% intervals."""
    found = found_in(workspace)
    results = need(found.streams, "cfo.toml has no [streams]. `cfo init` proposes them.")
    rows = []
    for stream in sorted(results, key=lambda each: -each.monthly_attributed):
        claimed = stream.monthly_attributed
        rows.append(_bar(stream, _ATTRIBUTED, claimed, roughly(claimed, found.currency)))
        rows.append(_caused_bar(stream, found.currency))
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
    scale = alt.Scale(domain=[1.05 * lowest, 1.4 * (highest or 1)], nice=False)
    unit = "Conversions" if found.currency is None else found.currency or "Money"
    axis = alt.Axis(labelExpr=COUNT, tickCount=5)
    legend = alt.Legend(orient="top", title=None, direction="vertical", labelLimit=260)
    bars = base.mark_bar().encode(
        x=alt.X("value:Q", title=f"{unit} a month, for the whole list", scale=scale, axis=axis),
        color=alt.Color("kind:N", scale=alt.Scale(domain=kinds, range=[GREY, BLUE]), legend=legend),
    )
    spread = base.mark_rule(color=INK).encode(x="low:Q", x2="high:Q")
    labels = base.mark_text(align="left", dx=4, color=INK).encode(x="end:Q", text="text:N")
    return finished(
        bars + spread + labels,
        "What each stream is credited with, and causes",
        40 * len(results),
    )
