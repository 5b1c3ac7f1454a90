"""This module has what the charts share: colours, axes, the final styling, and the way to get their data.

A chart whose data is not in the workspace raises `NothingToDraw`, and the report shows the message instead.
"""

from collections.abc import Sequence
from typing import Any, TypeVar

import altair as alt

from cfo.base.errors import CfoError
from cfo.mdp.funnel import NO_EMAIL
from cfo.report.findings import Findings, findings
from cfo.store.workspace import Place

Readable = Findings | Place | None  # findings that were read before, or a workspace to read
Chart = alt.Chart | alt.LayerChart
Needed = TypeVar("Needed")
BLUE = "#2f6fb0"
GREY = "#8a94a0"
INK = "#1c2127"  # the colour of the report's text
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
SHARE = alt.Axis(format=".3~p", tickCount=5)  # an axis in percent
# This labels an axis as 1k, 2k and so on. It formats each label by itself, or zero would read 0k.
COUNT = "format(datum.value, '~s')"


class NothingToDraw(CfoError):
    """The workspace lacks what a chart shows; the message names the command that makes it."""


def found_in(workspace: Readable) -> Findings:
    return workspace if isinstance(workspace, Findings) else findings(workspace)


def need(value: Needed | None, message: str) -> Needed:
    """Return the value, or raise `NothingToDraw` with the message if it is None or empty."""
    if value is None or (hasattr(value, "__len__") and not len(value)):
        raise NothingToDraw(message)
    return value


def colours(field: str, names: Sequence[str]) -> alt.Color:
    """Return a colour for each name. No email, random sending and the optimum get shades of grey."""
    neutral = {NO_EMAIL: GREY, "random": GREY, "optimal": "#30363d"}
    coloured = [name for name in names if name not in neutral]
    shades = [neutral.get(name) or PALETTE[coloured.index(name) % len(PALETTE)] for name in names]
    # The legend must fit on a phone.
    columns = 3 if max(map(len, names)) < 13 else 2
    legend = alt.Legend(orient="top", title=None, columns=columns, labelLimit=130)
    return alt.Color(f"{field}:N", scale=alt.Scale(domain=list(names), range=shades), legend=legend)


def finished(chart: Any, title: str, height: int = 200, caveat: Sequence[str] = ()) -> Chart:
    """Add the title and the shared style. `height` is in pixels, and `caveat` has lines of a warning."""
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
    """Draw a bar for each `name` up to `value`, with a line from `low` to `high` and its `text`."""
    base = alt.Chart(frame).encode(y=alt.Y(f"{name}:N", sort=None, title=None), **encoding)
    scale = alt.Scale(domain=[0, 1.2 * (frame["high"].max() or 1)], nice=False)
    value = alt.X("value:Q", title=title, axis=axis, scale=scale)
    bars = base.mark_bar(color=BLUE).encode(x=value)
    spread = base.mark_rule().encode(x="low:Q", x2="high:Q", color=alt.value(INK))
    label = base.mark_text(align="left", dx=4).encode(
        x="high:Q", text="text:N", color=alt.value(INK)
    )
    return bars + spread + label
