"""What tests have shown of single emails of the drip: an audit, or two arms that differ by one email."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.errors import CfoError
from cfo.campaign.campaign import Campaign
from cfo.campaign.grounds import Grounds
from cfo.campaign.measuring.email_draws import effects_of_own_draws
from cfo.campaign.measuring.experiments import Block, judge_block
from cfo.campaign.measuring.frames import Answers, metric_inputs
from cfo.campaign.measuring.words import mail_words
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.results import ExperimentResult
from cfo.mdp.funnel import OTHER


@dataclass(frozen=True)
class ShownChange:
    """One email of the drip dropped or replaced, or one added, as an arm of a test had it."""

    test: str
    day: int  # from 0
    old: int  # These two are actions, and one may be none.
    new: int
    gain: Estimate  # per sign-up

    def fits(self, schedule: np.ndarray) -> bool:
        return bool(schedule[self.day] == self.old and not (self.new and self.new in schedule))

    def applied_to(self, schedule: np.ndarray) -> np.ndarray:
        """The better arm had the old email on no day at all."""
        changed = np.where(schedule == self.old, 0, schedule).astype(np.int8)
        changed[self.day] = self.new
        return changed


def shown_changes(grounds: Grounds) -> list[ShownChange]:
    """Return the changes to the drip that clearly gained in a sound test, the largest first."""
    if grounds.drip is None:
        return []
    return sorted([*_of_audits(grounds), *_of_splits(grounds)], key=lambda each: -each.gain.value)


def _of_audits(grounds: Grounds) -> Iterator[ShownChange]:
    """The model shrinks effects, and must not keep an email that `cfo evaluate` shows to lose."""
    campaign, paths = grounds.campaign, grounds.evidence.paths
    audits = [each.name for each in campaign.tests if each.algo == "audit"]
    for action, email in enumerate(effects_of_own_draws(campaign) if audits else [], 1):
        days = np.flatnonzero(grounds.audited_days & (grounds.options.baseline == action))
        if email.effect and email.effect.high < 0 and len(days):
            is_over = paths.converted | (paths.seen == paths.horizon)
            sends = np.average(paths.mailable[:, days].sum(axis=1), weights=paths.weight * is_over)
            yield ShownChange(
                audits[-1], int(days[0]), action, 0, email.effect.negated().times(float(sends))
            )


def _of_splits(grounds: Grounds) -> Iterator[ShownChange]:
    campaign, blocks = grounds.campaign, list[Block]()
    for name, split in campaign.config.experiments.items():
        with suppress(CfoError):  # `cfo evaluate` says what is wrong with a test.
            blocks += [] if split.per_label else [Block.checked(campaign, name)]
    if not blocks:
        return
    inputs = metric_inputs(campaign)
    asked = campaign.ask_each([block.queries(campaign, inputs) for block in blocks])
    for block, answers in zip(blocks, asked, strict=True):
        with suppress(CfoError):
            [test] = judge_block(campaign, block, answers)
            yield from _changes_in(grounds, test, answers) if test.is_sound else ()


def _changes_in(
    grounds: Grounds, test: ExperimentResult, answers: Answers
) -> Iterator[ShownChange]:
    campaign, members = grounds.campaign, answers["measuring/arms"]
    reaches = _reaches(campaign, answers)
    # People who enter on a later day, as by a send, are only part of all sign-ups.
    first, last = members.select(pl.min("start_date"), last=pl.max("start_date")).row(0)
    starts = campaign.logs.tallies["start_dates"].items()
    signups = sum(people for date, people in starts if str(first) <= date <= str(last))
    share = min(members.height / max(signups, 1), 1)
    for lift in test.lifts:
        gain, winner, loser = lift.reward, lift.arm, test.control
        is_borrowed = lift.persistence and lift.persistence.was_borrowed
        if not gain or gain.low <= 0 <= gain.high or (is_borrowed and not campaign.reward.window):
            continue
        if gain.value < 0:
            gain, winner, loser = gain.negated(), loser, winner
        if change := _one_email_apart(grounds, reaches.get(loser, {}), reaches.get(winner, {})):
            yield ShownChange(test.name, *change, gain.times(share))


def _reaches(campaign: Campaign, answers: Answers) -> dict[str, dict[str, float]]:
    """Return the share of each arm who got each type, or each label that has none."""
    typed = campaign.logs.context.meanings.filter(pl.col("type_name") != OTHER)
    types = mail_words(campaign.logs).filter(event="sent").join(typed, "word_id")
    sizes = (
        answers["measuring/arms"]
        .group_by("arm")
        .agg(size=pl.len(), names=pl.col("spelled").unique())
    )
    rows = (
        answers["measuring/received"]
        .join(types.group_by("label").agg(pl.min("type_name")), "label", "left")
        .group_by("arm", email=pl.coalesce("type_name", "label"))
        .agg(pl.sum("people"))
        .join(sizes, "arm")
    )
    found: dict[str, dict[str, float]] = {}
    for _, email, people, size, names in rows.iter_rows():
        for name in names:
            found.setdefault(name, {})[email] = min(people / size, 1)
    return found


def _one_email_apart(
    grounds: Grounds, worse: dict[str, float], better: dict[str, float]
) -> tuple[int, int, int] | None:
    """Return the day and the two actions, if the worse arm is the drip and the better has one change."""
    actions, baseline = grounds.campaign.logs.funnel.actions, grounds.options.baseline
    dropped, added = list[int](), list[int]()
    for email in {*worse, *better}:
        old, new = worse.get(email, 0), better.get(email, 0)
        # Whoever buys sooner misses the later emails, so the arms are never quite alike.
        if abs(old - new) <= (1 - tuning.MOST) * max(old, new, 1 - tuning.MOST):
            continue
        if min(old, new) > (1 - tuning.NEARLY_ALL) * max(old, new) or email not in actions:
            return None
        (dropped if old > new else added).append(actions.index(email))
    if len(dropped) > 1 or len(added) > 1 or not (dropped or added):
        return None
    old_action, new_action = (each[0] if each else 0 for each in (dropped, added))
    is_its_day = (baseline == old_action) & (grounds.campaign.rules.always == 0)
    if new_action:
        is_its_day &= grounds.tried.on_day[:, new_action]
    if not is_its_day.any():
        return None
    return int(is_its_day.argmax()), old_action, new_action
