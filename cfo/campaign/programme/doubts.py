"""What must be said beside a stream's figures."""

import datetime
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.errors import listing, quoted
from cfo.base.settings.streams import Stream
from cfo.campaign.campaign import Campaign
from cfo.campaign.holdout_ledger import StoredHoldout
from cfo.campaign.programme.exposure import Exposure
from cfo.campaign.programme.labels import Labels
from cfo.campaign.programme.people import Split, instant_of
from cfo.evidence.checks import Fault, Finding
from cfo.evidence.estimators.counts import goodness_of_fit
from cfo.evidence.streams.triggers import Narrowing
from cfo.mailers.lists import list_name

_LONGEST_SILENCE = 31  # days, for a monthly newsletter
_AFRESH = "To begin a clean test, give the stream a new name in cfo.toml."


class Doubt(NamedTuple):
    text: str
    is_serious: bool = True  # No advice rests on the stream's figures.
    is_a_leak: bool = False  # Held people were mailed.


def of_labels(name: str, has_mail: bool) -> Iterator[str]:
    if not has_mail:
        yield f"No email in the logs is of the stream {name}. Check its labels in cfo.toml."


def of_undrawn(name: str, stream: Stream, today: datetime.date | None) -> Iterator[str]:
    """Yield what to do about a holdout for which this workspace has drawn nobody."""
    if stream.holdout and today and stream.until and stream.until < today:
        yield (
            f"The holdout of the stream {name} ended on {stream.until}, before this workspace drew anyone. "
            f"Set a later until, or take it out. If another workspace ran it, remove {list_name(name)} from "
            "the mailer's filters."
        )
    elif stream.holdout:
        yield f"Nobody has been drawn for the holdout of the stream {name}. Run `cfo holdouts`."


def of_exposure(
    campaign: Campaign, labels: Labels, split: Split, exposure: Exposure
) -> Iterator[Doubt]:
    is_own, mail = pl.col("label").is_in(list(split.labels)), exposure.by_label()
    during, who = mail.filter(is_own), exposure.mailed_before
    yield from _leaks(campaign, labels, split, during)
    yield from _withheld_too(labels, split, mail.filter(~is_own))
    yield from _out_of_reach(labels, split, exposure)
    # The draw itself may be lopsided by chance, so the shares are scaled to those who are really held.
    people, held = len(who), split.is_held[who].sum()
    expected = split.share[who].sum() * split.is_held.sum() / split.share[split.is_drawn].sum()
    sizes, shares = np.array([held, people - held]), np.array([expected, people - expected])
    if held < expected and goodness_of_fit(sizes, shares) < tuning.FALSE_ALARMS:
        yield Doubt(
            f"The people held from the stream {split.name} were already being spared it before this "
            "workspace drew them, so an earlier workspace has been lost or replaced. The figures leave out "
            f"that time, and may be biased by it. Restore that workspace. {_AFRESH}"
        )
    if during.is_empty() and split.days > _LONGEST_SILENCE:
        yield Doubt(
            f"The log shows no email of the stream {split.name} to anyone who was drawn for it, so its "
            "holdout shows nothing. Check its labels, and that the filter spares only the held people."
        )


def _leaks(
    campaign: Campaign, labels: Labels, split: Split, during: pl.DataFrame
) -> Iterator[Doubt]:
    got, unfiltered = pl.col("held_emails"), pl.col("unfiltered")
    leaks = during.filter(got > 0, got >= tuning.LEAST_SHARE * unfiltered)
    if leaks.is_empty():
        return
    leaks = leaks.sort("last_at", "held_emails", "label", descending=[True, True, False])
    names = dict.fromkeys(quoted(labels.shown(label)) for label in leaks["label"])
    within = [
        name
        for name, stream in campaign.config.streams.items()
        if (own := labels.of(stream)) < split.labels and own & set(leaks["label"])
    ]
    mailed, expected = during.select(got, unfiltered).sum().row(0)
    share = mailed / max(expected, mailed)
    last_date = campaign.date_of(instant_of(leaks["last_at"][0]))
    yield Doubt(
        f"People in the holdout of the stream {split.name} were mailed, so its filter is missing from "
        f"{listing(names, 3)}{f' (of {listing(within)})' if within else ''}. They got "
        f"{leaks['held_emails'].sum():,.0f} such emails, the last on {last_date}. That is "
        f"{share:.0%} of what they were to be spared, and the stream's effect is understated. Have each of "
        f"its flows and campaigns skip {list_name(split.name)}. Once they do, from = DATE under "
        f"[streams.{split.name}] leaves out the days before.",
        is_serious=share >= tuning.SERIOUS_LEAK,
        is_a_leak=True,
    )


def _withheld_too(labels: Labels, split: Split, other_mail: pl.DataFrame) -> Iterator[Doubt]:
    unfiltered = pl.col("unfiltered")
    withheld = other_mail.filter(
        unfiltered >= tuning.LEAST_PEOPLE,
        pl.col("held_emails") < (1 - tuning.NEARLY_ALL) * unfiltered,
    )
    if withheld.height:
        names = dict.fromkeys(quoted(labels.shown(label)) for label in withheld["label"])
        yield Doubt(
            f"The people held from the stream {split.name} are also spared {listing(names, 3)}, so its "
            "figures include that mail's effect. Take the filter off those emails, or add them to the "
            "stream's labels."
        )


def _out_of_reach(labels: Labels, split: Split, exposure: Exposure) -> Iterator[Doubt]:
    """A welcome email goes within minutes, and so before the next `cfo holdouts` can draw anyone."""
    own = np.isin(np.arange(len(exposure.too_soon)), list(split.labels))
    too_soon, later = exposure.too_soon, exposure.emails.sum(axis=(1, 2)) * own
    missed = np.flatnonzero((too_soon > later) & (too_soon >= tuning.LEAST_PEOPLE))
    if len(missed):
        names = dict.fromkeys(quoted(labels.shown(int(label))) for label in missed)
        yield Doubt(
            f"New subscribers get {listing(names, 3)} before they are drawn, so the figures of the stream "
            f"{split.name} leave out what that mail adds. To measure it, delay it until `cfo holdouts` has "
            "run, or have cfo send it in an audit.",
            is_serious=too_soon[missed].sum() >= tuning.SERIOUS_LEAK * (too_soon + later).sum(),
        )


def of_ledger(campaign: Campaign, split: Split, stored: StoredHoldout) -> Iterator[Doubt]:
    name, many = split.name, tuning.LEAST_SHARE * split.is_drawn.sum()
    if not stored.released_at and not campaign.config.streams[name].holdout:
        yield Doubt(
            f"The holdout of the stream {name} has been taken out of cfo.toml, but its people are still "
            "held. Run `cfo holdouts` to release them.",
            is_serious=False,
        )
    if split.merged >= many:
        yield Doubt(
            f"{split.merged:,} people of the stream {name} were drawn into both arms, under ids that "
            "have since been merged. Each counts in their first arm, so its effect is understated.",
            is_serious=split.merged >= tuning.SERIOUS_LEAK * split.is_held.sum(),
        )
    if stored.erased >= many:
        yield Doubt(
            f"{stored.erased:,} people who were drawn for the stream {name} have been erased. If mail makes "
            "people ask for that, its figures understate the harm that it does.",
            is_serious=False,
        )


def of_split(
    split: Split, findings: Sequence[Finding], narrowing: Narrowing | None
) -> Iterator[Doubt]:
    name, trigger = split.name, split.stream.trigger
    faults = {each.fault for each in findings}
    if Fault.SIZES in faults:
        yield Doubt(
            f"The arms of the stream {name} are not of the sizes that its holdout should give. If people "
            f"of one arm were erased or merged, its figures may be wrong. {_AFRESH}"
        )
    if Fault.IMBALANCE in faults:
        yield Doubt(
            f"The held and the mailed people of the stream {name} differed beforehand by more than chance "
            f"allows, so its figures may be wrong. Check that no export lacks some people's past. {_AFRESH}"
        )
    if narrowing and narrowing.reached_at is None:
        yield Doubt(
            f"{narrowing.early:,} of the {narrowing.mailed:,} people who got the stream {name} got it before "
            f"any {trigger} could have led to it. So everyone counts, which is right but less precise. "
            "Check its trigger and delay in cfo.toml.",
            is_serious=False,
        )
    elif trigger and not narrowing:
        yield Doubt(
            f"The trigger of the stream {name} is not used, since orders with no time of day cannot be "
            "placed before or after an email. So everyone counts, which is right but less precise.",
            is_serious=False,
        )
