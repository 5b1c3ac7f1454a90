"""What the charts share."""

from collections.abc import Sequence
from typing import Any, TypeVar

import altair as alt

from cfo.base.errors import CfoError
from cfo.mdp.funnel import NO_EMAIL
from cfo.report.findings import Findings, findings
from cfo.store.workspace import Place

Readable = Findings | Place | None
Chart = alt.Chart | alt.LayerChart
Needed = TypeVar("Needed")
BLUE, GREY = "#2f6fb0", "#8a94a0"
PALETTE = (
    BLUE,
    "#e08a1e",
    "#2c9a70",
    "#c8506b",
    "#8767b8",
    "#a8763e",
    "#3aaec4",
    "#a3a222",
    "#e08cc0",
)
SHARE = alt.Axis(format=".3~p", tickCount=5)
COUNT = "format(datum.value, '~s')"  # each label by itself, or zero would read 0k


class NothingToDraw(CfoError):
    """The workspace lacks what a chart shows; the message names the command that makes it."""


def found_in(workspace: Readable) -> Findings:
    return workspace if isinstance(workspace, Findings) else findings(workspace)


def need(value: Needed | None, message: str) -> Needed:
    if value is None or (hasattr(value, "__len__") and not len(value)):
        raise NothingToDraw(message)
    return value


def colours(field: str, names: Sequence[str]) -> alt.Color:
    """Grey for doing nothing, and for the two yardsticks."""
    neutral = {NO_EMAIL: GREY, "random": GREY, "optimal": "#30363d"}
    coloured = [name for name in names if name not in neutral]
    shades = [neutral.get(name) or PALETTE[coloured.index(name) % len(PALETTE)] for name in names]
    columns = 3 if max(map(len, names)) < 13 else 2
    legend = alt.Legend(orient="top", title=None, columns=columns, labelLimit=130)
    return alt.Color(f"{field}:N", scale=alt.Scale(domain=list(names), range=shades), legend=legend)


def finished(chart: Any, title: str, height: int = 200, caveat: Sequence[str] = ()) -> Chart:
    heading = alt.Title(title, subtitle=list(caveat), subtitleColor="#a4500f") if caveat else title
    return (
        chart.properties(title=heading, width="container", height=height)
        .configure(font="system-ui, sans-serif", autosize={"type": "fit-x", "contains": "padding"})
        .configure_title(anchor="start", fontSize=13, offset=8)
        .configure_axis(
            titleFontWeight="normal",
            labelFontSize=11,
            gridColor="#e8ebee",
            labelOverlap=True,
            labelSeparation=4,
        )
        .configure_view(stroke=None)
    )


def with_intervals(frame: Any, name: str, title: str, axis: alt.Axis, **encoding: Any) -> Any:
    """A bar for each `name` up to `value`, with a line from `low` to `high` and its `text`."""
    base = alt.Chart(frame).encode(y=alt.Y(f"{name}:N", sort=None, title=None), **encoding)
    scale = alt.Scale(domain=[0, 1.2 * (frame["high"].max() or 1)], nice=False)
    value = alt.X("value:Q", title=title, axis=axis, scale=scale)
    bars = base.mark_bar(color=BLUE).encode(x=value)
    spread = base.mark_rule().encode(x="low:Q", x2="high:Q", color=alt.value("#1c2127"))
    label = base.mark_text(align="left", dx=4).encode(
        x="high:Q", text="text:N", color=alt.value("#1c2127")
    )
    return bars + spread + label
