"""Blips from randomised sends, by g-estimation and with no model of orders."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from cfo.base import tuning
from cfo.campaign.people.features.follow_up import FollowUp
from cfo.campaign.people.features.paths import NEVER, Paths
from cfo.campaign.people.planning.blips import EACH, FIRST, BlipFeatures, LaterOrders, traits_among
from cfo.evidence.estimators.g_estimation import Equations, Likelihood


class _Sums(NamedTuple):
    """What the draws give, whatever the outcome."""

    instruments: np.ndarray  # [person, feature]; 0 for a feature with too few buyers behind it
    slopes: np.ndarray  # [period, feature, feature]: of those who have finished that period
    sent: np.ndarray  # [day, feature]: of all that was sent


class _Fitted(NamedTuple):
    likelihood: Likelihood
    prior: np.ndarray  # the learnt standard deviation of each parameter


def _cell_means(cell: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    sums, totals = np.bincount(cell, weight * values), np.bincount(cell, weight)
    return np.asarray((sums / totals.clip(1e-12))[cell])


class BlipFit:
    """It goes by those who have passed the horizon, and by each later period that they have finished.

    `is_drawn` [person, day] marks the past's days whose email went at random, by day alone.
    """

    def __init__(self, paths: Paths, follow_up: FollowUp, is_drawn: np.ndarray, types: int) -> None:
        self.paths, self.follow_up = paths, follow_up
        self._mailable = paths.mailable & follow_up.has_finished[:, :1]
        self._people = (paths.weight @ self._mailable).clip(1e-9)  # [day]
        to_come = self._to_come(follow_up.bought)
        prospects = to_come / to_come[0] if to_come[0] else np.ones(paths.horizon)
        self.features = BlipFeatures(types, prospects.tolist(), *traits_among(paths, types))
        self._traits = self.features.traits_of(paths)
        self._sums = self._sum_over_days(is_drawn)

        # Those who have finished a period stand in for all, if they hold enough of the evidence.
        is_first = self.features.family == FIRST
        evidence = self._sums.slopes[:, is_first, is_first].sum(axis=1)
        is_followed = np.logical_and.accumulate(evidence > tuning.LEAST_FOLLOWED * abs(evidence[0]))
        self._factors = is_followed * evidence[0] / np.where(is_followed, evidence, 1)
        is_known = self._sums.instruments[:, is_first].any()
        self.days = int(follow_up.ends[is_followed].max(initial=0)) if is_known else 0

    def _to_come(self, amounts: np.ndarray) -> np.ndarray:
        """Return [day]: the mean total of these amounts [person, period], of those still mailable."""
        has_finished, weight = self.follow_up.has_finished, self.paths.weight
        finished = (weight @ has_finished).clip(1e-9)
        totals = (amounts * has_finished) @ (finished[0] / finished)
        return np.asarray((weight * totals) @ self._mailable / self._people)

    def _centred_draws(self, day: int, times: np.ndarray, is_drawn: np.ndarray) -> np.ndarray:
        """Return [person, type]: what was drawn, less its chance."""
        paths, follow_up = self.paths, self.follow_up
        types, found = np.arange(1, self.features.types + 1), np.zeros(times.shape)
        own = self._mailable[:, day] & (follow_up.menu[:, day] != NEVER)
        chances = follow_up.chances[follow_up.menu[own, day], 1:]
        found[own] = (follow_up.drawn[own, day, None] == types) - chances
        # A test may have run on some dates only, and a cap may have spared those who had had the email.
        past = self._mailable[:, day] & is_drawn[:, day] & ~own
        cohort = paths.start[past] - paths.start.min()
        for at, action in enumerate(types):
            was_sent, cell = paths.sent[past, day] == action, 2 * cohort + (times[past, at] > 0)
            found[past, at] = was_sent - _cell_means(cell, was_sent, paths.weight[past])
        return found

    def _sum_over_days(self, is_drawn: np.ndarray) -> _Sums:
        paths, features, traits = self.paths, self.features, self._traits
        width, types = len(features.family), np.arange(1, features.types + 1)
        last_period = self.follow_up.has_finished.sum(axis=1) - 1
        slopes = np.zeros((len(self.follow_up.ends), width, width))
        times, all_sent = np.zeros((len(paths), len(types))), np.zeros((paths.horizon, width))
        instruments, squares = np.zeros((2, len(paths), 3 * len(types)))
        is_sent, is_own = paths.sent > 0, self.follow_up.menu != NEVER
        for day in np.flatnonzero((self._mailable & (is_own | is_sent)).any(axis=0)).tolist():
            emails = paths.sent[:, day, None] == types
            today = features.of_day(self._centred_draws(day, times, is_drawn), times, day)
            instruments, squares = instruments + today, squares + today**2
            mailed = np.flatnonzero(self._mailable[:, day] & is_sent[:, day])
            for period in np.unique(last_period[mailed]):
                who = mailed[last_period[mailed] == period]
                sent = features.crossed(features.of_day(emails[who], times[who], day), traits[who])
                so_far = features.crossed(instruments[who], traits[who])
                slopes[period] += (so_far.T * paths.weight[who]) @ sent
                all_sent[day] += paths.weight[who] @ sent
            times += emails
        # With few buyers behind it, an equation's variance cannot be told from the sample.
        buyers = self.follow_up.bought.any(axis=1)
        information = features.crossed(squares[buyers], traits[buyers] ** 2).sum(axis=0)
        is_known = information >= tuning.LEAST_FOR_AN_EFFECT
        return _Sums(
            features.crossed(instruments, traits) * is_known,
            slopes[::-1].cumsum(axis=0)[::-1],
            all_sent,
        )

    def _residuals(self, amounts: np.ndarray) -> np.ndarray:
        """Return each person's total less what their traits predict. `amounts` is [person, period]."""
        design = np.hstack([np.ones((len(self.paths), 1)), self._traits])
        found = np.zeros(amounts.shape)
        for period in np.flatnonzero(amounts.any(axis=0)):
            rows = self.follow_up.has_finished[:, period] & self._mailable[:, 0]
            weighted = design[rows].T * self.paths.weight[rows]
            usual = np.linalg.lstsq(weighted @ design[rows], weighted @ amounts[rows, period])[0]
            found[rows, period] = amounts[rows, period] - design[rows] @ usual
        return np.asarray(found @ self._factors)

    def _fitted(
        self, amounts: np.ndarray, design: np.ndarray, prior: np.ndarray, family: np.ndarray
    ) -> _Fitted:
        """Fit blips on these amounts. `design` [feature, parameter] gives the features' coefficients."""
        slopes = self._sums.slopes @ design
        scores = self._sums.instruments * (self._residuals(amounts) * self.paths.weight)[:, None]
        equations = Equations(scores.sum(axis=0), slopes[0], scores.T @ scores)
        learnt = Likelihood(equations).learnt(prior, family)
        # People who have not finished a period had other emails than those who stand in for them.
        periods = np.flatnonzero((self._factors > 0) & amounts.any(axis=0))
        gaps = slopes[0] - self._factors[periods, None, None] * slopes[periods]
        unseen = gaps.sum(axis=0) / max(len(periods), 1) * learnt
        is_used = np.diag(equations.variance) > 0
        variance = equations.variance + unseen @ unseen.T * np.outer(is_used, is_used)
        return _Fitted(Likelihood(replace(equations, variance=variance)), learnt)

    def _prior(self, amounts: np.ndarray) -> np.ndarray:
        """Return the standard deviation of each feature's coefficient, before any is learnt."""
        revenue = max(float(self._to_come(amounts)[0]), 1e-9)
        return np.asarray(revenue * np.array(tuning.BLIP_SDS)[self.features.family])

    def _of_features(self, amounts: np.ndarray) -> _Fitted:
        family = self.features.family
        return self._fitted(amounts, np.eye(len(family)), self._prior(amounts), family)

    def later_orders(self) -> LaterOrders:
        """Return the effects on all orders but a first purchase within the horizon."""
        features, bought = self.features, self.follow_up.bought
        first = np.zeros(bought.shape)
        first[:, 0] = self.follow_up.first
        later = (bought - first).round(6) * (self._factors > 0)
        if not (later_revenue := self._to_come(later)[0]):
            return LaterOrders.none(self.paths.horizon, features.types)
        of_first = self._of_features(first)
        on_first = of_first.likelihood.posterior(of_first.prior)[0]

        # The parameters are a multiple that all types share, one of each type, and the features' own.
        types, width = features.types, len(features.family)
        by_type = on_first[:, None] * (features.type_of[:, None] == np.arange(types))
        effects = np.hstack([by_type, np.eye(width)])  # [feature, parameter of `LaterOrders`]
        pooled = np.hstack(
            [1.0 * (np.arange(types + width) < types)[:, None], np.eye(types + width)]
        )
        ratio = np.sqrt(later_revenue / max(self._to_come(first)[0], later_revenue / 100))
        prior = np.concatenate([[ratio], np.full(types, min(ratio, 1)), self._prior(later)])
        family = np.concatenate([[0], np.full(types, 1), 2 + features.family])
        likelihood, prior = self._fitted(later, effects @ pooled, prior, family)
        center, root = likelihood.posterior(prior)

        shifting = -np.eye(len(prior))[0]
        log_odds = likelihood.log_density(shifting) - likelihood.log_evidence(prior)
        found = LaterOrders(
            features=features,
            center=pooled @ center,
            root=pooled @ root,
            only_shifts=float(expit(log_odds + np.log(tuning.ODDS_OF_NO_EFFECT))),
            on_first=on_first[features.family == FIRST] + on_first[features.family == EACH],
            unmailed=self._to_come(later),
            correlation=self._correlation(first, later),
        )
        by_emails = (self._sums.sent @ effects @ found.mean)[::-1].cumsum()[::-1]
        return replace(found, unmailed=found.unmailed - by_emails / self._people)

    def _correlation(self, *amounts: np.ndarray) -> float:
        one, other = (self._residuals(each) * self.paths.weight for each in amounts)
        return float(one @ other / max(np.linalg.norm(one) * np.linalg.norm(other), 1e-300))

    def plain_gain(self, periods: slice, people: Paths, sent: np.ndarray) -> tuple[float, float]:
        """Return what these emails [person, day] add to the orders of some periods, and its error.

        The prior is so wide that the figure hardly leans on it.
        """
        amounts, features = np.zeros(self.follow_up.bought.shape), self.features
        amounts[:, periods] = self.follow_up.bought[:, periods]
        likelihood, learnt = self._of_features(amounts)
        wide = np.maximum(learnt, tuning.UNSHRUNKEN * self._prior(amounts))
        mean, root = likelihood.posterior(wide)
        emails = sent[..., None] == np.arange(1, features.types + 1)
        times, staying = emails.cumsum(axis=1) - emails, self._people / self._people[0]
        columns = np.sum(
            [
                staying[d] * features.of_day(emails[:, d], times[:, d], d)
                for d in range(len(staying))
            ],
            axis=0,
        )
        usual = features.crossed(columns, features.traits_of(people)).mean(axis=0)
        return float(usual @ mean), float(np.linalg.norm(usual @ root))
