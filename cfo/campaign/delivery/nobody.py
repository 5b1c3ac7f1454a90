"""Why a run has no email to send."""

import polars as pl

from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.draft import Draft

_BARS = {
    "converted": "have bought",
    "awaiting_payment": "have an order that awaits payment",
    "unsubscribed": "have unsubscribed",
    "bounced": "have bounced",
    "opted_out": "have not agreed to mail",
    "block_list": "are on a block list",
    "dismissed": "were dismissed as an import",
}


def why_nobody(drawn: Draft) -> tuple[str, bool]:
    """With whether that looks like a fault of the settings or the logs."""
    campaign, everyone, due = drawn.occasion.campaign, drawn.morning.people, drawn.people
    if everyone.is_empty():
        return f"Nobody's path is open on {drawn.morning.date}. {_latest_start(campaign)}", True
    bars = everyone["bar"].drop_nulls().value_counts().sort("count", "bar", descending=True)
    counts = {_BARS[bar]: count for bar, count in bars.iter_rows()}
    free, waiting, decided = (
        each.filter(pl.col("bar").is_null()) for each in (everyone, drawn.later, due)
    )
    if decided.height:
        reasons = decided["barred_by"].value_counts().sort("barred_by").iter_rows()
        counts |= {
            f"are kept from mail ({why})" if why else "were drawn no email today": n
            for why, n in reasons
        }
    counts["wait for their hour, or for eight hours to pass"] = waiting.height
    counts["have had today's decision"] = free.height - waiting.height - decided.height
    found = ", ".join(f"{count:,} {text}" for text, count in counts.items() if count)
    text = f"Of the {everyone.height:,} people whose path is open, {found}."
    has_bought = (everyone["bar"] == "converted") & everyone["left_on"].is_null()
    if not campaign.logs.config.journey and 2 * has_bought.sum() > everyone.height:
        return (
            f"{text} An order before the sign-up bars too. For a win-back, set start.after in cfo.toml.",
            True,
        )
    return text, free.is_empty() and everyone["left_on"].is_null().any()


def _latest_start(campaign: Campaign) -> str:
    if starts := campaign.logs.tallies["start_dates"]:
        return f"The latest began on {max(starts)}, and has ended."
    return "No path has begun. Check the sign-ups, or start in cfo.toml."
