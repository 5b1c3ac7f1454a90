"""The rules that a plan's advice must keep, checked from the raw log and with none of cfo's own code."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

import polars as pl


def logged_emails(log: pl.DataFrame, types: Sequence[str], horizon: int) -> pl.DataFrame:
    """`consumer_id, day, email_type` of each email within the horizon."""
    date = pl.col("timestamp").dt.epoch("d")
    starts = log.filter(event="signup").select("consumer_id", start=date)
    sends = log.filter(pl.col("email_type").is_in(types), event="sent").join(starts, "consumer_id")
    days = sends.select("consumer_id", "email_type", day=date - pl.col("start") + 1)
    return days.filter(pl.col("day") <= horizon).unique(["consumer_id", "day"])


def broken_rules(
    plan, log: pl.DataFrame, drip: Sequence[str] | None, schedules: Sequence[Sequence[str]] = ()
) -> list[str]:
    """`drip` is the firm's own action for each day, and `schedules` are the others that it names."""
    horizon = len(plan.playbook[0].actions)
    emails = logged_emails(log, [each.type for each in plan.sending], horizon)
    least = max(20, (plan.consumers + plan.left_out) / 100)
    own = list(drip or ["none"] * horizon)
    runs = {a for each in (own, *schedules) for a, b in pairwise(each) if a == b}
    calendars = [segment.actions for segment in plan.playbook]
    for change in plan.capacity.changes if plan.capacity and drip else []:
        calendars.append([change.new if d == change.day else a for d, a in enumerate(own, 1)])
    found = [text for each in calendars for text in _untried(each, emails, least, own, runs)]
    return [*found, *_outvalued(plan), *_unfounded(plan, drip)]


def _untried(calendar, emails: pl.DataFrame, least: float, own, runs) -> Iterator[str]:
    def had(rows: pl.DataFrame, times: int) -> int:
        return int((rows["consumer_id"].value_counts()["count"] >= times).sum())

    sent, own_sent = (Counter(a for a in each if a != "none") for each in (calendar, own))
    for day, (name, usual) in enumerate(zip(calendar, own, strict=True), 1):
        if name not in ("none", usual) and had(emails.filter(day=day, email_type=name), 1) < least:
            yield f"{name} on day {day} is untried"
    for name, times in sent.items():
        if times > own_sent[name] and had(emails.filter(email_type=name), times) < least:
            yield f"{name} {times} times is untried"
    if sent.total() > own_sent.total() and had(emails, sent.total()) < least:
        yield f"{sent.total()} emails are untried"
    for name in {a for a, b in pairwise(calendar) if a == b} - runs - {"none"}:
        yield f"{name} goes on two days running"


def _outvalued(plan) -> Iterator[str]:
    playbook = plan.value_of("playbook").reward
    for each in plan.values:
        is_rival = each.policy not in ("logged", "personal") and each.reward and playbook
        if is_rival and each.reward.value > playbook.value + 1e-9 * abs(playbook.value):
            yield f"the playbook is forecast below {each.policy}"


def _unfounded(plan, drip) -> Iterator[str]:
    is_drip = [segment.actions for segment in plan.playbook] == [list(drip or [])]
    if drip and not is_drip and not (plan.improvement and plan.improvement.gain.value > 0):
        yield "the playbook leaves the drip with no gain"
    if any(each.gain.value <= 0 for each in (plan.capacity.changes if plan.capacity else [])):
        yield "a suggested change has no gain"
