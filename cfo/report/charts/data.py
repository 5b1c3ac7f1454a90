"""Draw what the logs show before any model is fitted."""

import altair as alt
import polars as pl

from cfo.base.errors import require, suggest
from cfo.evidence.estimators.intervals import rate
from cfo.report.charts.style import BLUE, COUNT, SHARE, Chart, Readable, finished, found_in, need
from cfo.report.findings import ACTIVITIES

_INGEST = "Run `cfo ingest LOGS`."
_LEAST_CONSUMERS = 20  # behind a conversion rate worth drawing


def _activity(workspace: Readable, kind: str) -> pl.DataFrame:
    require(kind in ACTIVITIES, f"There is no kind '{kind}'. {suggest(kind, ACTIVITIES)}")
    rows = need(found_in(workspace).activity, _INGEST).filter(kind=kind)
    need(rows.filter(pl.col("emails") > 0), f"No email in the logs was {kind}.")
    return rows


def _emails(kind: str) -> alt.X:
    return alt.X("emails:O", title=f"Emails {kind}", axis=alt.Axis(labelAngle=0))


def emails_per_consumer(workspace: Readable = None, kind: str = "received") -> Chart:
    """Draw consumers by the emails that they received, opened or clicked (the paper's Figure 2)."""
    bars = alt.Chart(_activity(workspace, kind)).mark_bar(color=BLUE)
    y = alt.Y("consumers:Q", title="Consumers", axis=alt.Axis(labelExpr=COUNT, tickCount=5))
    return finished(
        bars.encode(x=_emails(kind), y=y, tooltip=["emails", "consumers"]),
        f"Consumers by emails {kind}",
        150,
    )


def conversion_by_activity(workspace: Readable = None, kind: str = "received") -> Chart:
    """Draw conversion rates by emails of that `kind`, with 95% intervals (the paper's Figure 3)."""
    rows = _activity(workspace, kind).filter(pl.col("consumers") >= _LEAST_CONSUMERS)
    need(
        rows.filter(pl.col("converted") > 0), "Conversion rates need more conversions in the logs."
    )
    rates = pl.DataFrame(
        [rate(*pair) for pair in rows.select("converted", "consumers").iter_rows()]
    )
    base = alt.Chart(rows.hstack(rates)).encode(x=_emails(kind), tooltip=["consumers", "converted"])
    points = base.mark_circle(color=BLUE, size=50, opacity=1).encode(
        y=alt.Y("value:Q", title="Converted", axis=SHARE)
    )
    return finished(
        points + base.mark_rule(color=BLUE).encode(y="low:Q", y2="high:Q"),
        f"Conversion by emails {kind}",
        150,
        [
            "Not an effect: buyers stop being mailed,",
            "so few emails often means an early purchase.",
        ],
    )


def conversions_by_day(workspace: Readable = None) -> Chart:
    days = need(found_in(workspace).by_day, _INGEST)
    need(days.filter(pl.col("share") > 0), "The logs have no conversions.")
    bars = (
        alt.Chart(days)
        .mark_bar(color=BLUE)
        .encode(
            x=alt.X("day:O", title="Day (1 is the day of sign-up)", axis=alt.Axis(labelAngle=0)),
            y=alt.Y("share:Q", title="Share of sign-ups", axis=SHARE),
            tooltip=["day", alt.Tooltip("share:Q", format=".2%")],
        )
    )
    return finished(bars, "Conversions by day", 170)
