"""Search for a playbook: a fixed schedule of emails for each of a few segments of people.

The segments are the leaves of a decision tree on attributes, which is grown greedily. A leaf's
schedule starts from the best in a pool of individuals' plans, and is improved by changing and
swapping days. It is then pruned, so that it differs from the *baseline* (the firm's drip, or no
email) only where that clearly gains. A gain is *clear* if it is enough posterior standard
deviations above 0.

A schedule has an action for each day: the number of an email type, or 0 for none. An *audience* is some
of the sampled people, and `stand_ins` gives a small one that is enough for a search. On an axis of
draws, position `MEAN` holds the value under the posterior mean.
"""

from typing import NamedTuple

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.planning.options import Options, moved
from cfo.campaign.people.planning.segments import both_sides, meets, possible_splits
from cfo.campaign.people.planning.valuation import (
    MEAN,
    Audience,
    Leaf,
    Valuation,
    is_clear,
    posterior_sd,
)
from cfo.store.plans import Condition


def free_email_prices(valuation: Valuation) -> np.ndarray:
    """Return, by action, what an email must add to earn its place.

    This is 0 unless both the email and an unsubscribe cost nothing, when any noise would justify a
    send.
    """
    firm = valuation.firm
    is_free = (firm.email == 0) & (firm.unsubscribe == 0) & (valuation.rules.actions > 0)
    return np.asarray(is_free * tuning.PRICE_OF_FREE_EMAIL * valuation.revenue)


class _Split(NamedTuple):
    """This holds the two leaves that a leaf could be split into, and what that gains if it is clear."""

    gain: float  # per sign-up
    halves: list[Leaf]


class PlaybookSearch:
    """This holds a pool of starting schedules, and each sampled person's value of each."""

    def __init__(self, valuation: Valuation, options: Options) -> None:
        self.valuation, self.options = valuation, options
        people = valuation.people
        # The prices are by day and action. The drip's own emails need not earn their place.
        is_new = options.baseline[:, None] != options.rules.actions
        self.prices = is_new * free_email_prices(valuation)
        # Each person's own plan is a place to start from.
        planner = valuation.planner.within(options.as_rules)
        plans = planner.first_plans(planner.prepare(people[np.arange(tuning.STAND_INS)]))
        self.pool = np.unique(np.vstack([options.nearest(plans), options.baseline]), axis=0)
        self.pool_values = self._values(valuation.everyone, self.pool)
        self.splits = [
            (split, meets([split], people)) for split in possible_splits(valuation.attributes)
        ]

    def _price(self, sent: np.ndarray) -> np.ndarray:
        """Return the total of `free_email_prices` for each schedule. The last axis is the day."""
        return np.asarray(self.prices[np.arange(sent.shape[-1]), sent].sum(axis=-1))

    def _values(self, audience: Audience, schedules: np.ndarray) -> np.ndarray:
        """Return each schedule's reward less that price, with the shape (person, schedule)."""
        sent = self.valuation.sent(audience, schedules)
        return self.valuation.of_sent(audience, sent) - self._price(sent)

    def _gains(self, audience: Audience, schedules: np.ndarray, over: np.ndarray) -> np.ndarray:
        """Return each schedule's gain over `over`, net of that price, with the shape (draw, schedule)."""
        sent = self.valuation.sent(audience, np.vstack([over, schedules]))
        prices = self._price(sent).mean(axis=0)
        price_of_over, own_prices = prices[0], prices[1:]
        return self.valuation.gains(audience, schedules, over) - own_prices + price_of_over

    def write(self, most_segments: int) -> list[Leaf]:
        """Return the playbook. It splits the segment that gains most, until no split clearly gains."""
        leaves = [self._leaf([])]
        searched: list[_Split | None] = [None]  # each leaf's best split, once it is known
        while len(leaves) < most_segments:
            splits = [
                split or self._split(leaf) for leaf, split in zip(leaves, searched, strict=True)
            ]
            at = int(np.argmax([split.gain for split in splits]))
            if splits[at].gain <= self.valuation.least_gain:
                break
            leaves[at : at + 1] = splits[at].halves
            searched = [*splits[:at], None, None, *splits[at + 1 :]]
        return leaves

    def _leaf(self, conditions: list[Condition]) -> Leaf:
        """Return the segment with these conditions, and the schedule that the search finds for it."""
        audience = self.valuation.stand_ins(conditions)
        totals = self.pool_values[meets(conditions, self.valuation.people)].sum(axis=0)
        best = self._improved(audience, self.pool[totals.argmax()])
        return Leaf(conditions, self._welcome_first(audience, self._pruned(audience, best)))

    def _welcome_first(self, audience: Audience, schedule: np.ndarray) -> np.ndarray:
        """Move the first type of [types] ahead of the other new emails, unless that clearly loses much.

        That type is taken to be the welcome, which a reader expects first.
        """
        is_new = (schedule > 0) & (schedule != self.options.baseline)
        new = schedule[is_new]
        is_welcome = new == 1  # Action 1 is the first type.
        leads = is_welcome & (is_welcome.cumsum() == 1)
        ordered = schedule.copy()
        ordered[is_new] = np.concatenate([new[leads], new[~leads]])
        if (ordered == schedule).all() or not self.options.allows(ordered[None])[0]:
            return schedule
        gains = self._gains(audience, schedule[None], ordered) - self.valuation.least_gain
        return schedule if is_clear(gains, tuning.CLEAR_CHANGE)[0] else ordered

    def _improved(self, audience: Audience, schedule: np.ndarray) -> np.ndarray:
        """Change a day, or swap two, for as long as that gains.

        Valuing every move is slow. So after one full pass, only its best few moves are tried again,
        until none of them gains.
        """
        value = self._values(audience, schedule[None]).mean()
        moves = self.options.moves
        while len(moves):
            candidates = moved(schedule, moves)
            is_allowed = self.options.allows(candidates)
            values = np.full(len(moves), -np.inf)
            if is_allowed.any():
                values[is_allowed] = self._values(audience, candidates[is_allowed]).mean(axis=0)
            if values.max() > value + tuning.LEAST_STEP * self.valuation.revenue:
                schedule, value = candidates[values.argmax()], values.max()
                moves = moves[np.argsort(-values, kind="stable")[: tuning.MOST_CANDIDATES]]
            elif moves is self.options.moves:
                break
            else:
                moves = self.options.moves
        return schedule

    def _pruned(self, audience: Audience, schedule: np.ndarray) -> np.ndarray:
        """Undo the least clear difference from the baseline, until all the differences are clear.

        Dropping one of the firm's own emails takes as much evidence as the whole playbook does, which
        is `tuning.CLEAR_PLAYBOOK` standard deviations. Any other change takes `tuning.CLEAR_CHANGE`.
        """
        baseline = self.options.baseline
        while (schedule != baseline).any():
            days = np.flatnonzero(schedule != baseline)
            is_day = self._changed_days(schedule)
            # A day can go back to the baseline alone, go back together with the day that its email
            # was moved to, or just lose its new email.
            is_moved = (schedule > 0) & (schedule == baseline[days, None]) & (schedule != baseline)
            restored = np.where(is_day, baseline, schedule)
            moved_back = np.where(is_day | is_moved, baseline, schedule)
            emptied = schedule * ~is_day[schedule[days] > 0]
            candidates = np.unique(np.vstack([restored, moved_back, emptied]), axis=0)
            candidates = candidates[self.options.allows(candidates)]
            losses = -self._gains(audience, candidates, schedule)
            critical_values = np.where(
                self._restores(schedule, candidates), tuning.CLEAR_PLAYBOOK, tuning.CLEAR_CHANGE
            )
            z_scores = losses[MEAN] / posterior_sd(losses).clip(1e-12 * self.valuation.revenue)
            if (z_scores > critical_values).all():
                break
            schedule = candidates[(z_scores - critical_values).argmin()]
        return schedule

    def _changed_days(self, schedule: np.ndarray) -> np.ndarray:
        """Return a row for each day that differs from the baseline, which marks only that day."""
        days = np.flatnonzero(schedule != self.options.baseline)
        return np.asarray(days[:, None] == np.arange(len(schedule)))

    def _restores(self, schedule: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return whether each of the others has an email of the baseline that the schedule has dropped."""
        types = self.options.rules.actions[1:]
        in_schedule, in_others, in_baseline = (
            (each[..., None] == types).sum(axis=-2)
            for each in (schedule, others, self.options.baseline)
        )
        return np.asarray((np.minimum(in_others, in_baseline) > in_schedule).any(axis=1))

    def drops_only_losers(self, schedule: np.ndarray) -> bool:
        """Return whether putting back any baseline email that the schedule drops would clearly lose.

        The search makes sure of this by pruning. This checks a schedule that came from elsewhere.
        """
        candidates = np.where(self._changed_days(schedule), self.options.baseline, schedule)
        candidates = candidates[self._restores(schedule, candidates)]
        if not len(candidates):
            return True
        losses = -self._gains(self.valuation.stand_ins([]), candidates, schedule)
        return bool(is_clear(losses, tuning.CLEAR_PLAYBOOK).all())

    def clear_cuts(self) -> np.ndarray:
        """Return the baseline without the emails that, each by itself, clearly lose."""
        baseline = self.options.baseline
        days = np.flatnonzero(baseline)
        without = baseline * (days[:, None] != np.arange(len(baseline)))
        gains = self._gains(self.valuation.stand_ins([]), without, baseline)
        is_cut = is_clear(gains, tuning.CLEAR_PLAYBOOK) & self.options.allows(without)
        return np.asarray(baseline * ~np.isin(np.arange(len(baseline)), days[is_cut]))

    def _split(self, leaf: Leaf) -> _Split:
        """Choose the split of this leaf that looks best by the pool's schedules, and search both halves.

        Its gain is 0 unless the halves' own schedules clearly beat that of the leaf.
        """
        people = self.valuation.people
        members = meets(leaf.conditions, people)
        best_total = -np.inf
        chosen = None
        for split, meets_split in self.splits:
            sides = members & meets_split, members & ~meets_split
            if min(side.mean() for side in sides) >= tuning.LEAST_SHARE:
                total = sum(self.pool_values[side].sum(axis=0).max() for side in sides)
                if total > best_total:
                    best_total = total
                    chosen = split
        if chosen is None:
            return _Split(0.0, [])
        halves = [self._leaf(conditions) for conditions in both_sides(leaf.conditions, chosen)]
        gains = np.zeros(tuning.DRAWS + 1)
        for half in halves:
            audience = self.valuation.stand_ins(half.conditions)
            share = meets(half.conditions, people).mean()
            gains += share * self._gains(audience, half.schedule[None], leaf.schedule)[:, 0]
        gain = float(gains[MEAN]) if is_clear(gains, tuning.CLEAR_SPLIT) else 0.0
        return _Split(gain, halves)
