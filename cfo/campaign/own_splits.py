"""Find the changes to the drip that the firm's own tests have shown to gain.

Two kinds of test can show that of a single email. In an *audit*, cfo withholds each email of the
drip at random. In a *split*, which is an experiment of cfo.toml, two arms may differ by just one
email. advice.py applies these changes to the playbook.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.base.errors import CfoError
from cfo.campaign.campaign import Campaign
from cfo.campaign.measuring.email_draws import effects_of_own_draws
from cfo.campaign.measuring.experiments import Block, judge_block
from cfo.campaign.measuring.frames import Answers, metric_inputs
from cfo.campaign.measuring.words import mail_words
from cfo.campaign.plan_context import PlanContext
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.results import ExperimentResult
from cfo.mdp.funnel import OTHER


@dataclass(frozen=True)
class ShownChange:
    """This holds one email of the drip that a test showed is better dropped, replaced or added."""

    test: str
    day: int  # from 0
    old: int  # an action, or 0 if an email is added
    new: int  # an action, or 0 if an email is dropped
    gain: Estimate  # per sign-up

    def fits(self, schedule: np.ndarray) -> bool:
        """Return whether the schedule has the old action on that day, and the new email on no day."""
        return bool(schedule[self.day] == self.old and not (self.new and self.new in schedule))

    def applied_to(self, schedule: np.ndarray) -> np.ndarray:
        """Return the changed schedule. The old email goes from every day, as it did in the better arm."""
        changed = np.where(schedule == self.old, 0, schedule).astype(np.int8)
        changed[self.day] = self.new
        return changed


def shown_changes(context: PlanContext) -> list[ShownChange]:
    """Return the changes to the drip that clearly gained in a sound test, the largest first."""
    if context.drip is None:
        return []
    return sorted([*_of_audits(context), *_of_splits(context)], key=lambda each: -each.gain.value)


def _of_audits(context: PlanContext) -> Iterator[ShownChange]:
    """Yield a cut of each email that `cfo evaluate` shows to lose.

    The model shrinks effects towards 0, and so might otherwise keep such an email.
    """
    campaign, paths = context.campaign, context.evidence.paths
    audits = [each.name for each in campaign.tests if each.algo == "audit"]
    if not audits:
        return
    for action, email in enumerate(effects_of_own_draws(campaign), 1):
        days = np.flatnonzero(context.audited_days & (context.options.baseline == action))
        if email.effect and email.effect.high < 0 and len(days):
            # The effect is that of one send, and not every sign-up stays long enough to get it.
            sends = paths.mailable[:, days].sum(axis=1)
            sends_per_signup = float(np.average(sends, weights=paths.weight * paths.is_over))
            gain = email.effect.negated().times(sends_per_signup)
            yield ShownChange(test=audits[-1], day=int(days[0]), old=action, new=0, gain=gain)


def _of_splits(context: PlanContext) -> Iterator[ShownChange]:
    """Yield the changes that the sound experiments of cfo.toml show."""
    campaign = context.campaign
    blocks = list[Block]()
    for name, split in campaign.config.experiments.items():
        # A block with per_label has a test for each email's name, and is not used here.
        if not split.per_label:
            with suppress(CfoError):  # `cfo evaluate` says what is wrong with a test.
                blocks.append(Block.checked(campaign, name))
    if not blocks:
        return
    inputs = metric_inputs(campaign)
    asked = campaign.ask_each([block.queries(campaign, inputs) for block in blocks])
    for block, answers in zip(blocks, asked, strict=True):
        with suppress(CfoError):
            [test] = judge_block(campaign, block, answers)
            if test.is_sound:
                yield from _changes_in(context, test, answers)


def _changes_in(
    context: PlanContext, test: ExperimentResult, answers: Answers
) -> Iterator[ShownChange]:
    """Yield a change for each arm that clearly differs from the control, and by only one email."""
    campaign = context.campaign
    members = answers["measuring/arms"]
    shares_reached = _shares_reached(campaign, answers)
    # People who enter on a later day, as by a send, are only part of all sign-ups.
    first, last = members.select(pl.min("start_date"), last=pl.max("start_date")).row(0)
    starts = campaign.logs.tallies["start_dates"].items()
    signups = sum(people for date, people in starts if str(first) <= date <= str(last))
    share = min(members.height / max(signups, 1), 1)
    for lift in test.lifts:
        gain = lift.reward
        winner, loser = lift.arm, test.control
        is_borrowed = lift.persistence and lift.persistence.was_borrowed
        if not gain or gain.low <= 0 <= gain.high:
            continue
        if is_borrowed and not campaign.reward.window:  # The orders only came sooner.
            continue
        if gain.value < 0:
            gain = gain.negated()
            winner, loser = loser, winner
        if change := _one_email_apart(
            context, shares_reached.get(loser, {}), shares_reached.get(winner, {})
        ):
            yield ShownChange(test.name, *change, gain.times(share))


def _shares_reached(campaign: Campaign, answers: Answers) -> dict[str, dict[str, float]]:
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
    shares: dict[str, dict[str, float]] = {}
    for _, email, people, size, names in rows.iter_rows():
        for name in names:
            shares.setdefault(name, {})[email] = min(people / size, 1)
    return shares


def _one_email_apart(
    context: PlanContext, worse: dict[str, float], better: dict[str, float]
) -> tuple[int, int, int] | None:
    """Return the day, the old action and the new, if the better arm is the drip with one change.

    `worse` and `better` hold the share of each arm who got each email.
    """
    actions, baseline = context.campaign.logs.funnel.actions, context.options.baseline
    dropped, added = list[int](), list[int]()
    for email in {*worse, *better}:
        old, new = worse.get(email, 0), better.get(email, 0)
        # Whoever buys sooner misses the later emails, so the arms are never quite alike.
        if abs(old - new) <= (1 - tuning.MOST) * max(old, new, 1 - tuning.MOST):
            continue
        # Any other difference must be all or nothing, and in a type that cfo can send.
        if min(old, new) > (1 - tuning.NEARLY_ALL) * max(old, new) or email not in actions:
            return None
        (dropped if old > new else added).append(actions.index(email))
    if len(dropped) > 1 or len(added) > 1 or not (dropped or added):
        return None
    old_action, new_action = (each[0] if each else 0 for each in (dropped, added))
    # The change goes on the first day on which the drip has the old action, that `always` does not
    # reserve, and on which enough people in the log have had the new type.
    is_its_day = (baseline == old_action) & (context.campaign.rules.always == 0)
    if new_action:
        is_its_day &= context.support.on_day[:, new_action]
    if not is_its_day.any():
        return None
    return int(is_its_day.argmax()), old_action, new_action
