"""What the campaign has gained over its control groups."""

import datetime
from dataclasses import dataclass, field

import polars as pl

from cfo import sql
from cfo.base.errors import require
from cfo.etl.days.ingested import Logs
from cfo.etl.read.event_names import SENDS
from cfo.live.decide import GROUPS
from cfo.live.intervals import Estimate, difference, rate, relative
from cfo.store.database import Store

TOO_EARLY = "too early to tell"
LEAST_CONVERSIONS = 10  # in the two groups together, for any verdict
LEAST_FOLLOWED = 0.9
_NOT_FOLLOWED = (
    "Over a tenth of the decisions were not followed, so the lift understates or misstates the "
    "learner's. Check the mailer, and that [types] matches what it sends; `cfo forget` discards a "
    "date's list that was never sent."
)


@dataclass(frozen=True)
class Group:
    group: str
    consumers: int  # whose horizon has passed
    converted: int
    unsubscribed: int
    conversion: Estimate | None
    unsubscribe: Estimate | None


@dataclass(frozen=True)
class Lift:
    over: str
    difference: Estimate | None  # of the conversion rates
    relative: Estimate | None
    verdict: str  # "better", "worse", "too early to tell" or "no such group"

    def describe(self) -> str:
        text = f"The learner against the {self.over} group: {self.verdict}."
        gain, ratio = self.difference, self.relative
        if gain:
            text += (
                f" {100 * gain.value:+.2f} points ({100 * gain.low:+.2f} to {100 * gain.high:+.2f})"
            )
            text += (
                f", or {ratio.value:+.0%} ({ratio.low:+.0%} to {ratio.high:+.0%})."
                if ratio
                else "."
            )
        return text


@dataclass(frozen=True)
class Evaluation:
    last_date: datetime.date | None
    groups: list[Group]
    waiting: int  # consumers whose horizon has not passed
    lifts: list[Lift]
    emails_decided: int  # on dates that the log covers
    sent_share: float | None  # of those, how many the log shows as sent
    rest_share: float | None  # of the decisions to send nothing, how many were kept
    warnings: list[str]
    mix: pl.DataFrame = field(repr=False)  # the learner's decisions per date and action


def summarise_group(name: str, consumers: int, converted: int, unsubscribed: int) -> Group:
    rates = [rate(count, consumers) if consumers else None for count in (converted, unsubscribed)]
    return Group(name, consumers, converted, unsubscribed, *rates)


def lift(learner: Group, control: Group) -> Lift:
    if learner.conversion is None or control.conversion is None:
        return Lift(control.group, None, None, TOO_EARLY)
    gain = difference(learner.conversion, control.conversion)
    verdict = "better" if gain.low > 0 else "worse" if gain.high < 0 else TOO_EARLY
    if learner.converted + control.converted < LEAST_CONVERSIONS:
        verdict = TOO_EARLY
    return Lift(control.group, gain, relative(learner.conversion, control.conversion), verdict)


def has_decisions(store: Store) -> bool:
    return store.has("decisions") and bool(store.db.table("decisions").limit(1).fetchall())


def evaluate_campaign(logs: Logs) -> Evaluation:
    store, last = logs.store, logs.context.last_date
    require(has_decisions(store), "No decisions are stored yet. Run `cfo decide` first.")
    # The log's last date counts once its emails have begun to go out.
    has_sent = logs.vocabulary.filter(
        pl.col("event").is_in(SENDS), pl.col("date") == pl.lit(last, pl.Date)
    ).height
    judged_until = last and last - datetime.timedelta(0 if has_sent else 1)
    given = {"horizon": logs.funnel.horizon, "last_date": last, "judged_until": judged_until}
    counts = pl.concat(
        logs.map_parts(
            lambda part: sql.frame(part.db, "live/outcomes", **given), sharing=["decisions"]
        )
    )
    groups = [
        summarise_group(
            name,
            *counts.filter(group=name)
            .select("consumers", "converted", "unsubscribed")
            .sum()
            .row(0),
        )
        for name in GROUPS
    ]
    total = counts.drop("group").sum().row(0, named=True)
    sent = total["emails_sent"] / total["emails"] if total["emails"] else None
    rested = total["rests_kept"] / total["rests"] if total["rests"] else None
    is_followed = all(share is None or share >= LEAST_FOLLOWED for share in (sent, rested))
    return Evaluation(
        last,
        groups,
        waiting=total["waiting"],
        lifts=[
            lift(groups[0], control)
            if control.group in counts["group"]
            else Lift(control.group, None, None, "no such group")
            for control in reversed(groups[1:])
        ],
        emails_decided=total["emails"],
        sent_share=sent,
        rest_share=rested,
        warnings=[] if is_followed else [_NOT_FOLLOWED],
        mix=sql.frame(store.db, "live/mix"),
    )
