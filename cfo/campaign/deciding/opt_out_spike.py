"""Notice when cfo's latest emails drew far more opt-outs than usual. `brake.py` runs this check.

An opt-out is an unsubscribe or a complaint; the log has both under the event `unsubscribe`. The check
counts the opt-outs among the people whom cfo mailed in the last two days. It compares their rate per
email with that of all the firm's marketing mail in the 28 days before.
"""

import datetime

import polars as pl

from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.daily_emails import emails_by_date
from cfo.etl.read.meaning.event_names import SENDS

_RECENT = datetime.timedelta(days=2)
_BASELINE = datetime.timedelta(days=28)
# A spike must pass all four of these thresholds.
_TIMES_THE_USUAL = 3
_LEAST_RATE = 0.01  # opt-outs per email
_LEAST_OPT_OUTS = 10
_SIGNIFICANCE_LEVEL = 1e-4  # It is strict, because every run makes the test.


def find_opt_out_spike(
    campaign: Campaign,
    date: datetime.date,
    now: datetime.datetime,
    after: datetime.datetime,
    has_new_emails: bool,
) -> str | None:
    """Return a message if opt-outs have spiked after the emails sent since `after`, or else None."""
    since = now - _RECENT
    counts = campaign.logs.context.usable  # the number of the log's `rows`, by date and event
    is_not_too_old = pl.col("date") >= since.date() - _BASELINE
    counts = counts.filter(is_not_too_old)
    is_baseline = pl.col("date") < since.date()
    is_opt_out = pl.col("event") == "unsubscribe"
    # This is a cheap upper bound: it counts everyone's opt-outs, and from the start of that date.
    most_opt_outs = int(counts.filter(~is_baseline, is_opt_out)["rows"].sum())
    if most_opt_outs < _LEAST_OPT_OUTS:
        return None
    if not has_new_emails and campaign.sql.frame("outbox/is_done").item():
        return None  # No email is about to go, so there is nothing to stop.

    mailed = campaign.sql.frame("outbox/mailed", after=max(since, after), date=date)
    emails = int(mailed["emails"].sum())
    # Background mail, such as newsletters, counts here because its opt-outs are in the baseline too.
    sends = counts.filter(is_baseline, pl.col("event").is_in([*SENDS, "background"]))
    daily = emails_by_date(campaign, sends, before=since.date())
    baseline_emails = int(daily.filter(is_not_too_old)["emails"].sum())
    if not emails or not baseline_emails:
        return None
    baseline_opt_outs = int(counts.filter(is_baseline, is_opt_out)["rows"].sum())
    # Adding one keeps the usual rate above zero.
    expected = (baseline_opt_outs + 1) / baseline_emails * emails
    threshold = max(_TIMES_THE_USUAL * expected, _LEAST_RATE * emails, _LEAST_OPT_OUTS)
    if most_opt_outs < threshold:
        return None

    # The exact count reads the whole log, so it comes last.
    opt_outs = campaign.suppressions(mailed).filter(reason="unsubscribed").height
    if opt_outs < threshold:
        return None
    if _p_value(opt_outs, emails, baseline_opt_outs, baseline_emails) >= _SIGNIFICANCE_LEVEL:
        return None
    return (
        f"{opt_outs:,} people have unsubscribed or complained after an email that cfo sent in the last "
        f"two days, where about {expected:,.0f} would be usual. Look at the emails that went out; to go "
        "on, run once with --force."
    )


def _p_value(opt_outs: int, emails: int, baseline_opt_outs: int, baseline_emails: int) -> float:
    """Return the one-sided p-value of the conditional test of two Poisson rates.

    If both rates are equal, then given the opt-outs of both periods together,

        opt_outs ~ Binomial(opt_outs + baseline_opt_outs, emails / (emails + baseline_emails)).

    This allows for the uncertainty of the baseline, which is large in a young campaign.
    """
    from scipy.special import bdtrc  # It is slow to load, and seldom needed.

    share_of_emails = emails / (emails + baseline_emails)
    return float(bdtrc(opt_outs - 1, opt_outs + baseline_opt_outs, share_of_emails))
