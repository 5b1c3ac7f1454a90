"""Count the emails that each person has had, so that none reaches them once too often.

Three records can show an email: the log, the outbox of `cfo run`, and the stored decisions. Each may lag
behind the others, so the highest count is believed.

Several sign-ups may share an inbox, which is the address that their mail goes to; someone with no known
address has an inbox to themselves. An inbox gets one email a day. That is checked against earlier
decisions (`has_todays_email`), within one draw (`inbox_has_earlier_email`), and once more just before
the mailer is called, by the addresses that the outbox has stored (`delivery/outbox.py`).
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cfo.base.errors import listing, quoted
from cfo.base.plurals import plural
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.morning import Morning
from cfo.campaign.deciding.policies.fixed import calendar_days
from cfo.campaign.people.rules.caps import NO_CAP
from cfo.campaign.recipients import with_addresses
from cfo.mdp.funnel import NO_EMAIL

_LONGEST_DELAY = 1  # days; a mailer may send an email on the day after it was handed over


def emails_had(campaign: Campaign, morning: Morning, people: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each person and email type that they have had, with these columns.

    had: how many they got, going by the log and the outbox.
    in_inbox: the same, or how many cfo decided for their inbox before today, if that is more.
    is_decided_today: cfo has already decided on one for their inbox today.
    is_from_another_today: the log shows one today that the outbox does not account for.
    """
    logged = morning.answers["outbox/logged_sends"].drop("part", strict=False)
    wanted = people.select("consumer_id")
    handed = campaign.sql.frame("outbox/turns", wanted=wanted)
    decided = campaign.sql.frame("live/inbox_emails", wanted=wanted, date=morning.date)
    keys = ["consumer_id", "action"]
    records = (
        logged.join(handed, keys, "full", coalesce=True)
        .join(decided, keys, "full", coalesce=True)
        .with_columns(pl.col("logged", "handed", "decided_before").fill_null(0))
    )
    # Both records can be incomplete at once: the log may lack an email of the outbox, and also show
    # later ones that an outbox restored from a backup lacks. So those later ones are added to its count.
    days_after_outbox = pl.col("dates").cast(pl.List(pl.Int32)) - pl.col("handed_on").cast(pl.Int32)
    logged_later = (
        days_after_outbox.list.eval(pl.element() > _LONGEST_DELAY).list.sum().fill_null(0)
    )
    had = pl.max_horizontal("logged", pl.col("handed") + logged_later)
    return records.with_columns(
        had=had,
        in_inbox=pl.max_horizontal(had, "decided_before"),
        is_from_another_today=pl.col("is_logged_today").fill_null(False) & (had > pl.col("handed")),
    )


def repeats(
    campaign: Campaign, people: pl.DataFrame, calendars: np.ndarray, had: pl.DataFrame
) -> np.ndarray:
    """Return whether each email would be one too many for each person, with the shape (person, action).

    It would be if today's entry in their calendar has reached their inbox already, if another sender
    gave them that type today, or if they have had every template of its series. `calendars` comes from
    `draw.own_calendars`, and `had` from `emails_had`.
    """
    actions = campaign.logs.funnel.actions
    rows = people.select("consumer_id").with_row_index("row")
    # From here on, each array has an entry for each pair of a person and a type that they have had.
    pairs = had.filter(pl.col("action").is_in(actions)).join(rows, "consumer_id")
    person = pairs["row"].to_numpy()
    names = pairs["action"]
    action = names.replace_strict(actions, range(len(actions)), return_dtype=pl.Int64).to_numpy()

    today = calendar_days(people)[person, None]
    days = np.arange(calendars.shape[1])
    is_scheduled = calendars[person] == action[:, None]
    is_scheduled_today = (is_scheduled & (days == today)).any(axis=1)
    scheduled_so_far = (is_scheduled & (days <= today)).sum(axis=1)
    has_arrived_already = is_scheduled_today & (pairs["in_inbox"].to_numpy() >= scheduled_so_far)

    lengths = campaign.config.delivery.series_lengths if campaign.config.delivery else {}
    series_length = names.replace_strict(lengths, default=NO_CAP, return_dtype=pl.Int64)
    has_finished_series = (pairs["had"] >= series_length).to_numpy()

    is_from_another = pairs["is_from_another_today"].to_numpy()
    is_repeat = np.zeros((people.height, len(actions)), np.bool_)
    is_repeat[person, action] = has_arrived_already | is_from_another | has_finished_series
    return is_repeat


def has_todays_email(people: pl.DataFrame, had: pl.DataFrame) -> np.ndarray:
    """Return whether an email of this date was decided earlier for each person's inbox."""
    served = had.filter(pl.col("is_decided_today"))["consumer_id"]
    return people["consumer_id"].is_in(served.implode()).to_numpy()


def inbox_has_earlier_email(campaign: Campaign, decided: pl.DataFrame) -> np.ndarray:
    """Return, for each row, whether an earlier row with the same address has an email as its action."""
    # With the normalised id as the spelling, two spellings of one address compare as equal.
    people = decided.select("consumer_id", spelling="consumer_id")
    rows = decided.select("action", inbox=with_addresses(campaign, people)["address"])
    is_email = (pl.col("action") != NO_EMAIL).cast(pl.Int32)
    earlier_emails = (is_email.cum_sum() - is_email).over("inbox")
    return rows.select(pl.col("inbox").is_not_null() & (earlier_emails > 0)).to_series().to_numpy()


def with_turns(decided: pl.DataFrame, had: pl.DataFrame) -> pl.DataFrame:
    """Add the column `turn`: 1 for a person's first email of its type, 2 for the next, and so on.

    The turn is part of the email's id, and picks the template if the type has a series.
    """
    keys = ["consumer_id", "action"]
    joined = decided.join(had.select(*keys, "had"), keys, "left", maintain_order="left")
    return joined.with_columns(turn=pl.col("had").fill_null(0) + 1).drop("had")


def repeated_templates(campaign: Campaign, morning: Morning, emails: pl.DataFrame) -> Iterator[str]:
    """Warn if people get a template that they have had before, under this type or under another.

    A type with a cap is left out, since the cap shows that its repeats are meant.
    """
    actions, delivery = campaign.logs.funnel.actions, campaign.config.delivery
    if not delivery or emails.is_empty():
        return
    had = emails_had(campaign, morning, emails)
    only_template = {
        name: delivery.template(name, 1) for name in actions if name not in delivery.series_lengths
    }
    caps = zip(actions, campaign.rules.per_type, strict=True)
    uncapped = [name for name, cap in caps if cap == NO_CAP]
    template = pl.col("action").replace_strict(only_template, default=None, return_dtype=pl.String)
    repeated = (
        emails.filter(pl.col("action").is_in(uncapped))
        .with_columns(template=template)
        .join(had.with_columns(template=template), ["consumer_id", "template"], "semi")
    )
    if repeated.height:
        yield (
            f"{plural(repeated.height, 'person gets', 'people get')} a template that they have had "
            f"before: {listing(map(quoted, repeated['template'].unique().sort()))}. Give its type a list "
            "of templates under [delivery], or set max_per_type under [live] to how often it may go."
        )
