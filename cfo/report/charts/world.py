"""Draw the calibrated world and its best policy."""

import altair as alt
import polars as pl

from cfo.base.formatting import percent
from cfo.calibration.support import SELDOM
from cfo.mdp.funnel import CONVERT
from cfo.mdp.world import World
from cfo.report.best_policy import SEGMENTS, commonest_actions
from cfo.report.charts.style import (
    BLUE,
    GREY,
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

_CALIBRATE = "Run `cfo calibrate --model 12`."


def predicted_against_observed(workspace: Readable = None, outcome: str = "convert") -> Chart:
    """Draw predicted against observed rates, out of sample. Points on the diagonal are right."""
    bins = need(found_in(workspace).reliability, _CALIBRATE).filter(outcome=outcome)
    both = pl.concat(
        [need(bins, f"The logs have no '{outcome}'.")["predicted"], bins["observed"]]
    ).to_numpy()
    ends = [0.0, min(float(both.max()) * 1.05, 1.0)]
    scale = alt.Scale(domain=ends, nice=False)
    position = {
        "x": alt.X(
            "predicted:Q", title="Predicted", axis=alt.Axis(format=".3~p", tickCount=4), scale=scale
        ),
        "y": alt.Y("observed:Q", title="Observed", axis=SHARE, scale=scale),
    }
    diagonal = alt.Chart(pl.DataFrame({"predicted": ends, "observed": ends})).mark_line(
        color=GREY, strokeWidth=1
    )
    points = (
        alt.Chart(bins)
        .mark_circle(color=BLUE, size=50, opacity=0.9)
        .encode(tooltip=["days"], **position)
    )
    return finished(diagonal.encode(**position) + points, outcome.capitalize(), 150)


def _world(workspace: Readable) -> tuple[World, int]:
    found = found_in(workspace)
    world = need(found.world, _CALIBRATE)
    if not world.outcome_chances[..., CONVERT].any():
        raise NothingToDraw("There is no best policy while nobody converts.")
    return world, found.min_support


def policy(workspace: Readable = None) -> Chart:
    """Draw what the best policy most often sends, with the logged days behind it."""
    world, min_support = _world(workspace)
    cells = commonest_actions(world, min_support).with_columns(
        shade=pl.when(pl.col("support") < SELDOM).then(0.16).otherwise(0.55)
    )
    base = alt.Chart(cells).encode(
        x=alt.X(
            "segment:N", sort=list(SEGMENTS), title=None, axis=alt.Axis(orient="top", labelAngle=0)
        ),
        y=alt.Y("day:O", title="Day"),
        tooltip=["day", "segment", "action", alt.Tooltip("share:Q", format=".0%"), "support"],
    )
    tiles = base.mark_rect(stroke="white").encode(
        color=colours("action", world.layout.action_names).legend(None),
        opacity=alt.Opacity("shade:Q", scale=None),
    )
    names = base.mark_text(dy=-6, limit=95).encode(text="action:N")
    evidence = base.mark_text(dy=7, fontSize=9, color="#39424c").encode(text="evidence:N")
    evidence = evidence.transform_calculate(evidence="format(datum.support, ',') + ' logged'")
    return finished(
        tiles + names + evidence,
        "What to send, by day and engagement",
        32 * cells["day"].n_unique(),
    )


def type_worth(workspace: Readable = None) -> Chart:
    """Draw the conversion lost if a type were withdrawn and the policy made the best of the rest."""
    found = found_in(workspace)
    _world(found)
    types = need(found.type_worth, "The logs have no emails.")
    lost = pl.col("lost")
    rows = types.with_columns(
        value=lost, low=lost, high=lost, text=pl.Series(map(percent, types["lost"]))
    )
    bars = with_intervals(rows, "type", "Conversion lost, as a share of sign-ups", SHARE)
    return finished(bars, "What each email type is worth", 30 * rows.height)
