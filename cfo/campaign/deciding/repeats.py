"""Which emails each person has had, so that none reaches them once too often."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cfo.base.errors import listing, quoted
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.morning import Morning
from cfo.campaign.deciding.policies.fixed import calendar_days
from cfo.campaign.people.rules.caps import NO_CAP
from cfo.campaign.recipients import with_addresses
from cfo.mdp.funnel import NO_EMAIL


def emails_had(campaign: Campaign, morning: Morning, people: pl.DataFrame) -> pl.DataFrame:
    """Return, by person and type, how many they `had`, and how many reached their inbox under any id.

    The log may lag behind what cfo has handed over, or has put on a list.
    """
    logged = morning.answers["outbox/logged_sends"].drop("part", strict=False)
    wanted = people.select("consumer_id")
    handed = campaign.sql.frame("outbox/turns", wanted=wanted)
    decided = campaign.sql.frame("live/inbox_emails", wanted=wanted, date=morning.date)
    keys = ["consumer_id", "action"]
    both = logged.join(handed, keys, "full", coalesce=True).join(
        decided, keys, "full", coalesce=True
    )
    # The log may lack an email of the outbox, and show later ones that a restored outbox lacks.
    # A mailer may send on the day after.
    is_later = (
        pl.col("dates").cast(pl.List(pl.Int32)) - pl.col("handed_on").cast(pl.Int32)
    ).list.eval(pl.element() > 1)
    both = both.with_columns(pl.col("logged", "handed", "decided_before").fill_null(0))
    had = pl.max_horizontal("logged", pl.col("handed") + is_later.list.sum().fill_null(0))
    return both.with_columns(
        had=had,
        in_inbox=pl.max_horizontal(had, "decided_before"),
        is_from_another_today=pl.col("is_logged_today").fill_null(False) & (had > pl.col("handed")),
    )


def repeats(
    campaign: Campaign, people: pl.DataFrame, calendars: np.ndarray, had: pl.DataFrame
) -> np.ndarray:
    """[person, action]. `calendars` is from `own_calendars`."""
    actions = campaign.logs.funnel.actions
    rows = people.select("consumer_id").with_row_index("row")
    found = had.filter(pl.col("action").is_in(actions)).join(rows, "consumer_id")
    row = found["row"].to_numpy()
    action = found["action"].replace_strict(actions, range(len(actions)), return_dtype=pl.Int64)
    lengths = campaign.config.delivery.series_lengths if campaign.config.delivery else {}
    length = found["action"].replace_strict(lengths, default=NO_CAP, return_dtype=pl.Int64)

    today = calendar_days(people)[row, None]
    holds = calendars[row] == action.to_numpy()[:, None]
    days = np.arange(calendars.shape[1])
    is_todays, held_so_far = (holds & (days == today)).any(1), (holds & (days <= today)).sum(1)
    is_repeat = is_todays & (found["in_inbox"].to_numpy() >= held_so_far)
    is_repeat |= (found["is_from_another_today"] | (found["had"] >= length)).to_numpy()
    marks = np.zeros((people.height, len(actions)), np.bool_)
    marks[row, action.to_numpy()] = is_repeat
    return marks


def has_todays_email(people: pl.DataFrame, had: pl.DataFrame) -> np.ndarray:
    """Return whether an email of this date was decided earlier for each person's inbox."""
    served = had.filter(pl.col("is_decided_today"))["consumer_id"]
    return people["consumer_id"].is_in(served.implode()).to_numpy()


def comes_after_an_email(campaign: Campaign, decided: pl.DataFrame) -> np.ndarray:
    """Return whether an earlier row of the same address has an email. Its own action has no say."""
    inbox = with_addresses(campaign, decided.select("consumer_id", spelling="consumer_id"))[
        "address"
    ]
    is_email = (pl.col("action") != NO_EMAIL).cast(pl.Int32)
    earlier = (is_email.cum_sum() - is_email).over("inbox")
    rows = decided.select("action", inbox=inbox)
    return rows.select(pl.col("inbox").is_not_null() & (earlier > 0)).to_series().to_numpy()


def with_turns(decided: pl.DataFrame, had: pl.DataFrame) -> pl.DataFrame:
    """With `turn`: 1 for a person's first email of the type. It sets the id, and a series' template."""
    keys = ["consumer_id", "action"]
    joined = decided.join(had.select(*keys, "had"), keys, "left", maintain_order="left")
    return joined.with_columns(turn=pl.col("had").fill_null(0) + 1).drop("had")


def repeated_templates(campaign: Campaign, morning: Morning, emails: pl.DataFrame) -> Iterator[str]:
    """Unless a cap says that it is meant. Two types may share a template."""
    actions, delivery = campaign.logs.funnel.actions, campaign.config.delivery
    if not delivery or emails.is_empty():
        return
    had = emails_had(campaign, morning, emails)
    single = {
        name: delivery.template(name, 1) for name in actions if name not in delivery.series_lengths
    }
    uncapped = [n for n, cap in zip(actions, campaign.rules.per_type, strict=True) if cap == NO_CAP]
    template = pl.col("action").replace_strict(single, default=None, return_dtype=pl.String)
    again = (
        emails.filter(pl.col("action").is_in(uncapped))
        .with_columns(template=template)
        .join(had.with_columns(template=template), ["consumer_id", "template"], "semi")
    )
    if again.height:
        yield (
            f"{again.height:,} people get a template that they have had before: "
            f"{listing(map(quoted, again['template'].unique().sort()))}. Give its type a list of "
            "templates under [delivery], or set max_per_type under [live] to how often it may go."
        )
