"""A fixed schedule for each of a few segments. It leaves the baseline only where that clearly gains."""

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.planning.options import Options, moved
from cfo.campaign.people.planning.segments import both_sides, meets, possible_splits
from cfo.campaign.people.planning.valuation import Audience, Leaf, Valuation, is_clear
from cfo.store.plans import Condition


def free_email_prices(valuation: Valuation) -> np.ndarray:
    """[action]: what an email must add to earn its place, where neither it nor leaving has a price."""
    firm = valuation.firm
    is_free = (firm.email == 0) & (firm.unsubscribe == 0) & (valuation.rules.actions > 0)
    return np.asarray(is_free * tuning.PRICE_OF_FREE_EMAIL * valuation.revenue)


class PlaybookSearch:
    def __init__(self, valuation: Valuation, options: Options) -> None:
        self.valuation, self.options = valuation, options
        people = valuation.people
        # [day, action]. The drip's own emails have their place already.
        is_new = options.baseline[:, None] != options.rules.actions
        self.prices = is_new * free_email_prices(valuation)
        # Each person's own plan is a place to start from.
        planner = valuation.planner.within(options.as_rules)
        plans = planner.first_plans(planner.prepare(people[np.arange(tuning.STAND_INS)]))
        self.pool = np.unique(np.vstack([options.nearest(plans), options.baseline]), axis=0)
        self.values = self._values(valuation.everyone, self.pool)
        self.splits = [(s, meets([s], people)) for s in possible_splits(valuation.attributes)]

    def _price(self, sent: np.ndarray) -> np.ndarray:
        return np.asarray(self.prices[np.arange(sent.shape[-1]), sent].sum(axis=-1))

    def _values(self, audience: Audience, schedules: np.ndarray) -> np.ndarray:
        """[person, schedule]."""
        sent = self.valuation.sent(audience, schedules)
        return self.valuation.of_sent(audience, sent) - self._price(sent)

    def _gains(self, audience: Audience, schedules: np.ndarray, over: np.ndarray) -> np.ndarray:
        """[draw, schedule]."""
        prices = self._price(self.valuation.sent(audience, np.vstack([over, schedules]))).mean(
            axis=0
        )
        return self.valuation.gains(audience, schedules, over) - prices[1:] + prices[0]

    def write(self, most_segments: int) -> list[Leaf]:
        """Split the segment that gains most by it, until none clearly does."""
        leaves, offers = [self._leaf([])], list[tuple[float, list[Leaf]] | None]([None])
        while len(leaves) < most_segments:
            found = [offer or self._split(leaf) for leaf, offer in zip(leaves, offers, strict=True)]
            at = int(np.argmax([gain for gain, _ in found]))
            if found[at][0] <= self.valuation.least_gain:
                break
            leaves[at : at + 1] = found[at][1]
            offers = [*found[:at], None, None, *found[at + 1 :]]
        return leaves

    def _leaf(self, conditions: list[Condition]) -> Leaf:
        audience = self.valuation.stand_ins(conditions)
        totals = self.values[meets(conditions, self.valuation.people)].sum(axis=0)
        best = self._improved(audience, self.pool[totals.argmax()])
        return Leaf(conditions, self._welcome_first(audience, self._pruned(audience, best)))

    def _welcome_first(self, audience: Audience, schedule: np.ndarray) -> np.ndarray:
        """The first of [types] leads the new emails, as a welcome should, unless that clearly loses much."""
        is_new, ordered = (schedule > 0) & (schedule != self.options.baseline), schedule.copy()
        new = schedule[is_new]
        leads = (new == 1) & ((new == 1).cumsum() == 1)
        ordered[is_new] = np.concatenate([new[leads], new[~leads]])
        if (ordered == schedule).all() or not self.options.allows(ordered[None])[0]:
            return schedule
        gains = self._gains(audience, schedule[None], ordered) - self.valuation.least_gain
        return schedule if is_clear(gains, tuning.CLEAR_CHANGE)[0] else ordered

    def _improved(self, audience: Audience, schedule: np.ndarray) -> np.ndarray:
        """Change a day or swap two while that gains. One look at all moves serves for several."""
        value, moves = self._values(audience, schedule[None]).mean(), self.options.moves
        while len(moves):
            found = moved(schedule, moves)
            is_allowed = self.options.allows(found)
            values = np.full(len(moves), -np.inf)
            if is_allowed.any():
                values[is_allowed] = self._values(audience, found[is_allowed]).mean(axis=0)
            if values.max() > value + 1e-4 * self.valuation.revenue:
                schedule, value = found[values.argmax()], values.max()
                moves = moves[np.argsort(-values, kind="stable")[: tuning.MOST_CANDIDATES]]
            elif moves is self.options.moves:
                break
            else:
                moves = self.options.moves
        return schedule

    def _pruned(self, audience: Audience, schedule: np.ndarray) -> np.ndarray:
        """Undo the least clear difference from the baseline, until all are clear.

        To drop an email of the firm's own takes as much evidence as the whole playbook does.
        """
        baseline = self.options.baseline
        while (days := np.flatnonzero(schedule != baseline)).size:
            is_day = days[:, None] == np.arange(len(schedule))
            # An email that was moved goes back as a whole.
            is_moved = (schedule > 0) & (schedule == baseline[days, None]) & (schedule != baseline)
            undone = [np.where(where, baseline, schedule) for where in (is_day, is_day | is_moved)]
            found = np.unique(np.vstack([*undone, schedule * ~is_day[schedule[days] > 0]]), axis=0)
            found = found[self.options.allows(found)]
            losses = -self._gains(audience, found, schedule)
            needed = np.where(
                self._restores(schedule, found), tuning.CLEAR_PLAYBOOK, tuning.CLEAR_CHANGE
            )
            clarity = losses[0] / losses[1:].std(axis=0).clip(1e-12 * self.valuation.revenue)
            if (clarity > needed).all():
                break
            schedule = found[(clarity - needed).argmin()]
        return schedule

    def _restores(self, schedule: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return whether each of the others has an email of the baseline that the schedule has dropped."""
        types = self.options.rules.actions[1:]
        own, theirs, usual = (
            (each[..., None] == types).sum(axis=-2)
            for each in (schedule, others, self.options.baseline)
        )
        return np.asarray((np.minimum(theirs, usual) > own).any(axis=1))

    def drops_only_losers(self, schedule: np.ndarray) -> bool:
        """Return whether each email of the baseline that it lacks would clearly lose, were it put back."""
        baseline = self.options.baseline
        is_day = np.flatnonzero(schedule != baseline)[:, None] == np.arange(len(schedule))
        found = np.where(is_day, baseline, schedule)
        found = found[self._restores(schedule, found)]
        if not len(found):
            return True
        losses = -self._gains(self.valuation.stand_ins([]), found, schedule)
        return bool(is_clear(losses, tuning.CLEAR_PLAYBOOK).all())

    def clear_cuts(self) -> np.ndarray:
        """Return the baseline without the emails that, each by itself, clearly lose."""
        baseline = self.options.baseline
        days = np.flatnonzero(baseline)
        without = baseline * (days[:, None] != np.arange(len(baseline)))
        gains = self._gains(self.valuation.stand_ins([]), without, baseline)
        is_cut = is_clear(gains, tuning.CLEAR_PLAYBOOK) & self.options.allows(without)
        return np.asarray(baseline * ~np.isin(np.arange(len(baseline)), days[is_cut]))

    def _split(self, leaf: Leaf) -> tuple[float, list[Leaf]]:
        """The most promising split by the pool's schedules, with its gain if that is clear."""
        people = self.valuation.people
        members, best, chosen = meets(leaf.conditions, people), -np.inf, None
        for split, is_so in self.splits:
            sides = members & is_so, members & ~is_so
            if min(side.mean() for side in sides) >= tuning.LEAST_SHARE:
                total = sum(self.values[side].sum(axis=0).max() for side in sides)
                best, chosen = (total, split) if total > best else (best, chosen)
        if chosen is None:
            return 0.0, []
        halves = [self._leaf(conditions) for conditions in both_sides(leaf.conditions, chosen)]
        gains = np.zeros(tuning.DRAWS + 1)
        for half in halves:
            audience = self.valuation.stand_ins(half.conditions)
            share = meets(half.conditions, people).mean()
            gains += share * self._gains(audience, half.schedule[None], leaf.schedule)[:, 0]
        return float(gains[0] * is_clear(gains, tuning.CLEAR_SPLIT)), halves
