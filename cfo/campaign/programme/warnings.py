"""Check each stream's holdout for what could make its figures wrong, and word the warnings.

The held people are those who were drawn to be spared the stream. The user must add a filter in the mailer
that skips them, and most faults are a filter that is missing or is on the wrong mail. `cfo evaluate`
runs every check here, and `cfo holdouts` and `cfo status` run those on who was mailed.

A label is an email's name, here as a number. The frames of mail have a row for each label: `held_emails`
counts those that reached held people, and `unfiltered` is how many they would have got with no filter.
"""

import datetime
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.errors import listing, quoted
from cfo.base.plurals import plural
from cfo.base.settings.streams import Stream
from cfo.campaign.campaign import Campaign
from cfo.campaign.holdout_ledger import StoredHoldout
from cfo.campaign.programme.exposure import Exposure
from cfo.campaign.programme.labels import Labels
from cfo.campaign.programme.people import Assignment, instant_of
from cfo.evidence.checks import Fault, Finding
from cfo.evidence.estimators.counts import goodness_of_fit
from cfo.evidence.streams.triggers import Narrowing
from cfo.mailers.lists import list_name

_LONGEST_SILENCE = 31  # days in which a stream may send nothing, as a monthly newsletter does
_START_AFRESH = "To begin a clean test, give the stream a new name in cfo.toml."


class HoldoutWarning(NamedTuple):
    """This is a warning about one stream's holdout."""

    text: str
    is_serious: bool = True  # If so, no advice may rest on the stream's figures.
    is_a_leak: bool = False  # It says that held people were mailed.


def of_labels(name: str, has_mail: bool) -> Iterator[str]:
    """Warn of a stream whose labels match no email."""
    if not has_mail:
        yield f"No email in the logs is of the stream {name}. Check its labels in cfo.toml."


def of_undrawn(name: str, stream: Stream, today: datetime.date | None) -> Iterator[str]:
    """Say what to do about a holdout for which this workspace has drawn nobody."""
    if not stream.holdout:
        return
    if today and stream.until and stream.until < today:
        yield (
            f"The holdout of the stream {name} ended on {stream.until}, before this workspace drew anyone. "
            f"Set a later until, or take it out. If another workspace ran it, remove {list_name(name)} from "
            "the mailer's filters."
        )
    else:
        yield f"Nobody has been drawn for the holdout of the stream {name}. Run `cfo holdouts`."


def of_exposure(
    campaign: Campaign, labels: Labels, assignment: Assignment, exposure: Exposure
) -> Iterator[HoldoutWarning]:
    """Yield the warnings about which mail the log shows to have reached each arm."""
    mail = exposure.by_label()
    is_of_stream = pl.col("label").is_in(list(assignment.labels))
    stream_mail = mail.filter(is_of_stream)
    yield from _of_leaks(campaign, labels, assignment, stream_mail)
    yield from _of_other_mail_withheld(labels, assignment, mail.filter(~is_of_stream))
    yield from _of_mail_before_the_draw(labels, assignment, exposure)
    yield from _of_earlier_holdout(assignment, exposure)
    if stream_mail.is_empty() and assignment.days > _LONGEST_SILENCE:
        yield HoldoutWarning(
            f"The log shows no email of the stream {assignment.name} to anyone who was drawn for it, so "
            "its holdout shows nothing. Check its labels, and that the filter spares only the held people."
        )


def _email_names(labels: Labels, numbers: Iterable[int]) -> str:
    """List the first few distinct names of the labels with these numbers."""
    return listing(dict.fromkeys(quoted(labels.shown(int(number))) for number in numbers), 3)


def _of_leaks(
    campaign: Campaign, labels: Labels, assignment: Assignment, stream_mail: pl.DataFrame
) -> Iterator[HoldoutWarning]:
    """Warn of the stream's emails that reached held people. `stream_mail` is from `Exposure.by_label`."""
    held_emails, unfiltered = pl.col("held_emails"), pl.col("unfiltered")
    # A label leaks only if more than a stray few of its emails got through.
    leaks = stream_mail.filter(held_emails > 0, held_emails >= tuning.LEAST_SHARE * unfiltered)
    if leaks.is_empty():
        return
    leaks = leaks.sort("last_leak_at", "held_emails", "label", descending=[True, True, False])

    # The narrower streams that have the leaking emails tell the user where to look.
    narrower_streams = []
    for name, stream in campaign.config.streams.items():
        its_labels = labels.of(stream)
        if its_labels < assignment.labels and its_labels & set(leaks["label"]):
            narrower_streams.append(name)
    of_streams = f" (of {listing(narrower_streams)})" if narrower_streams else ""

    got, were_to_be_spared = stream_mail.select(held_emails, unfiltered).sum().row(0)
    leaked_share = got / max(were_to_be_spared, got)
    such_emails = plural(round(leaks["held_emails"].sum()), "such email", "such emails")
    last_date = campaign.date_of(instant_of(leaks["last_leak_at"][0]))
    name = assignment.name
    yield HoldoutWarning(
        f"People in the holdout of the stream {name} were mailed, so its filter is missing from "
        f"{_email_names(labels, leaks['label'])}{of_streams}. They got {such_emails}, the last on "
        f"{last_date}. That is {leaked_share:.0%} of what they were to be spared, and the stream's effect "
        f"is understated. Have each of its flows and campaigns skip {list_name(name)}. Once they do, "
        f"from = DATE under [streams.{name}] leaves out the days before.",
        is_serious=leaked_share >= tuning.SERIOUS_LEAK,
        is_a_leak=True,
    )


def _of_other_mail_withheld(
    labels: Labels, assignment: Assignment, other_mail: pl.DataFrame
) -> Iterator[HoldoutWarning]:
    """Warn of mail outside the stream that hardly any held people got."""
    unfiltered = pl.col("unfiltered")
    withheld = other_mail.filter(
        unfiltered >= tuning.LEAST_PEOPLE,
        pl.col("held_emails") < (1 - tuning.NEARLY_ALL) * unfiltered,
    )
    if withheld.height:
        yield HoldoutWarning(
            f"The people held from the stream {assignment.name} are also spared "
            f"{_email_names(labels, withheld['label'])}, so its figures include that mail's effect. Take "
            "the filter off those emails, or add them to the stream's labels."
        )


def _of_mail_before_the_draw(
    labels: Labels, assignment: Assignment, exposure: Exposure
) -> Iterator[HoldoutWarning]:
    """Warn of the stream's emails that mostly go to new subscribers before they are drawn.

    A welcome email goes within minutes, and so before the next `cfo holdouts` can draw anyone.
    """
    before_draw = exposure.before_draw
    is_of_stream = np.isin(np.arange(len(before_draw)), list(assignment.labels))
    after_draw = exposure.emails_by_label * is_of_stream
    missed = np.flatnonzero((before_draw > after_draw) & (before_draw >= tuning.LEAST_PEOPLE))
    if len(missed):
        all_emails = (before_draw + after_draw).sum()
        yield HoldoutWarning(
            f"New subscribers get {_email_names(labels, missed)} before they are drawn, so the figures of "
            f"the stream {assignment.name} leave out what that mail adds. To measure it, delay it until "
            "`cfo holdouts` has run, or have cfo send it in an audit.",
            is_serious=before_draw[missed].sum() >= tuning.SERIOUS_LEAK * all_emails,
        )


def _of_earlier_holdout(assignment: Assignment, exposure: Exposure) -> Iterator[HoldoutWarning]:
    """Warn if too few of the people who got the stream just before their draw were then held.

    A draw is a hash of the person's id, so a new workspace holds the same people as a lost one did.
    """
    mailed = exposure.mailed_before  # the numbers of those people
    held = assignment.is_held[mailed].sum()
    # The draw itself may be lopsided by chance, so the shares are scaled to those who are really held.
    expected_of_all = assignment.share[assignment.is_drawn].sum()
    expected = assignment.share[mailed].sum() * assignment.is_held.sum() / expected_of_all
    sizes = np.array([held, len(mailed) - held])
    expected_sizes = np.array([expected, len(mailed) - expected])
    if held < expected and goodness_of_fit(sizes, expected_sizes) < tuning.FALSE_ALARMS:
        yield HoldoutWarning(
            f"The people held from the stream {assignment.name} were already being spared it before this "
            "workspace drew them, so an earlier workspace has been lost or replaced. The figures leave out "
            f"that time, and may be biased by it. Restore that workspace. {_START_AFRESH}"
        )


def of_ledger(
    campaign: Campaign, assignment: Assignment, stored: StoredHoldout
) -> Iterator[HoldoutWarning]:
    """Yield the warnings about the stored draws: people not yet released, merged or erased."""
    name = assignment.name
    worth_a_warning = tuning.LEAST_SHARE * assignment.is_drawn.sum()  # people
    if not stored.released_at and not campaign.config.streams[name].holdout:
        yield HoldoutWarning(
            f"The holdout of the stream {name} has been taken out of cfo.toml, but its people are still "
            "held. Run `cfo holdouts` to release them.",
            is_serious=False,
        )
    if assignment.in_both_arms >= worth_a_warning:
        were_drawn = plural(
            assignment.in_both_arms,
            f"person of the stream {name} was drawn",
            f"people of the stream {name} were drawn",
        )
        yield HoldoutWarning(
            f"{were_drawn} into both arms, under ids that have since been merged. Each counts in their "
            "first arm, so its effect is understated.",
            is_serious=assignment.in_both_arms >= tuning.SERIOUS_LEAK * assignment.is_held.sum(),
        )
    if stored.erased >= worth_a_warning:
        have_been_erased = plural(
            stored.erased,
            f"person who was drawn for the stream {name} has been erased",
            f"people who were drawn for the stream {name} have been erased",
        )
        yield HoldoutWarning(
            f"{have_been_erased}. If mail makes people ask for that, its figures understate the harm "
            "that it does.",
            is_serious=False,
        )


def of_findings(name: str, findings: Sequence[Finding]) -> Iterator[HoldoutWarning]:
    """Word the faults that the checks of the holdout's randomisation have found."""
    faults = {finding.fault for finding in findings}
    if Fault.SIZES in faults:
        yield HoldoutWarning(
            f"The arms of the stream {name} are not of the sizes that its holdout should give. If people "
            f"of one arm were erased or merged, its figures may be wrong. {_START_AFRESH}"
        )
    if Fault.IMBALANCE in faults:
        yield HoldoutWarning(
            f"The held and the mailed people of the stream {name} differed beforehand by more than chance "
            "allows, so its figures may be wrong. Check that no export lacks some people's past. "
            f"{_START_AFRESH}"
        )


def of_trigger(assignment: Assignment, narrowing: Narrowing | None) -> Iterator[HoldoutWarning]:
    """Warn if the stream has a trigger that could not be used to say from when each person counts.

    A trigger is the event that starts a flow. `narrowing` is the attempt to count people only from then.
    It is None if the orders lack times, and has no `reached_at` if too much mail came before the trigger.
    """
    name, trigger = assignment.name, assignment.stream.trigger
    if narrowing and narrowing.reached_at is None:
        mailed = plural(narrowing.mailed, "person", "people")
        yield HoldoutWarning(
            f"{narrowing.early:,} of the {mailed} who got the stream {name} got it before "
            f"any {trigger} could have led to it. So everyone counts, which is right but less precise. "
            "Check its trigger and delay in cfo.toml.",
            is_serious=False,
        )
    elif trigger and not narrowing:
        yield HoldoutWarning(
            f"The trigger of the stream {name} is not used, since orders with no time of day cannot be "
            "placed before or after an email. So everyone counts, which is right but less precise.",
            is_serious=False,
        )
