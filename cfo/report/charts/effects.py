"""Draw what each email and each stream adds, as a dot for each effect on its 95% interval."""

from dataclasses import asdict
from typing import Any

import altair as alt
import polars as pl

from cfo.base.names import CONVERTED, REWARD
from cfo.evidence.emails import email_verdict
from cfo.evidence.metrics import effect_on, is_a_share
from cfo.report.charts.style import (
    BLUE,
    COUNT,
    SHARE,
    Chart,
    Readable,
    colours,
    finished,
    found_in,
    need,
)
from cfo.report.wording.streams import known

_EVERYONE = "everyone"


def email_effects(workspace: Readable = None, metric: str = REWARD) -> Chart:
    """Draw what sending each email on a day adds to that metric, against sending nothing then."""
    found = found_in(workspace)
    emails = found.campaign.emails if found.campaign else []
    rows = []
    left_out = []
    for email in emails:
        if effect := known(effect_on(email.metrics, metric)):
            verdict = email_verdict(effect, metric)
            rows.append({"name": email.type, "verdict": verdict, **asdict(effect)})
        else:
            left_out.append(email.type)
    need(
        rows,
        f"No email has enough randomised sends for its effect on {metric}. `--algo audit` draws some.",
    )
    frame = pl.DataFrame(rows).sort("value", descending=True, maintain_order=True)
    frame = frame.with_columns(name=pl.format("{}: {}", "name", "verdict"))
    shown = CONVERTED if metric == REWARD and not found.has_reward else metric
    unit = f", {found.currency}" if shown == REWARD and found.currency else ""
    axis = SHARE if is_a_share(shown) else alt.Axis(tickCount=5)
    layers = _dots_on_intervals(frame, f"Gain in {shown} for each send{unit}", axis)
    caveat = [f"Too few sends to say: {', '.join(left_out)}"] if left_out else []
    return finished(layers, "What each email adds, with 95% intervals", 30 * len(rows), caveat)


def stream_effects(workspace: Readable = None) -> Chart:
    """Draw what each stream adds in a month: for everyone, and for engaged and dormant people."""
    found = found_in(workspace)
    tested = [each for each in found.streams if known(each.monthly)]
    need(tested, "No stream's holdout has a figure yet. `cfo plan` says which holdouts to run.")
    rows = []
    for stream in sorted(tested, key=lambda each: -each.monthly.value if each.monthly else 0):
        name = stream.name if stream.is_sound else f"{stream.name} (in doubt)"
        gains = {_EVERYONE: stream.monthly} | {each.name: each.monthly for each in stream.segments}
        for who, gain in gains.items():
            if effect := known(gain):
                rows.append({"name": name, "who": who, **asdict(effect)})
    frame = pl.DataFrame(rows)
    people = frame["who"].unique(maintain_order=True).to_list()
    unit = "Conversions" if found.currency is None else found.currency or "Money"
    layers = _dots_on_intervals(
        frame,
        f"{unit} a month",
        alt.Axis(labelExpr=COUNT, tickCount=5),
        yOffset=alt.YOffset("who:N", sort=people),
        color=colours("who", people),
    )
    return finished(layers, "What each stream adds, with 95% intervals", 46 * len(tested))


def _dots_on_intervals(frame: pl.DataFrame, title: str, axis: alt.Axis, **encoding: Any) -> Chart:
    """Return a row for each `name`, with its `value` from `low` to `high`, beside a line at zero."""
    names = alt.Y(
        "name:N",
        sort=None,
        title=None,
        axis=alt.Axis(labelLimit=220, labelOverlap=False, ticks=False),
    )
    base = alt.Chart(frame).encode(y=names, **{"color": alt.value(BLUE), **encoding})
    return alt.LayerChart(
        layer=[
            base.mark_rule(strokeWidth=2).encode(
                x=alt.X("low:Q", title=title, axis=axis), x2="high:Q"
            ),
            base.mark_circle(size=70, opacity=1).encode(x="value:Q"),
            alt.Chart(frame.head(1)).mark_rule().encode(x=alt.datum(0)),
        ]
    )
