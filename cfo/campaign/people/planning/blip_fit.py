"""Blips from randomised sends, by g-estimation and with no model of orders."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.follow_up import FollowUp
from cfo.campaign.people.features.paths import NEVER, Paths
from cfo.campaign.people.model.joint import Firm
from cfo.campaign.people.planning.blips import (
    EACH,
    FIRST,
    BlipFeatures,
    Blips,
    loads_of,
    traits_among,
)
from cfo.evidence.estimators.g_estimation import Equations, Likelihood

Normal = tuple[np.ndarray, np.ndarray]  # a mean, and a root of the covariance


class Outcome:
    """Something that emails move, of which each unit is worth `price`. `prior` is by family.

    `unseen` is the part of the slope that people who have not finished cannot stand in for.
    """

    def __init__(
        self,
        folds: Sequence[Equations],
        unseen: np.ndarray,
        prior: np.ndarray,
        family: np.ndarray,
        price: float,
    ) -> None:
        self._price = price
        self._learnt = Likelihood(reduce(add, folds)).learnt(prior[family], family)
        self._wide = np.maximum(self._learnt, tuning.UNSHRUNKEN * prior[family])
        doubt = (unseen * self._learnt**2) @ unseen.T / len(folds)
        self._folds = [
            replace(each, variance=each.variance + doubt * _is_used(each)) for each in folds
        ]

    def shrunken(self, held_out: int | None) -> Normal:
        """Under the learnt prior, from all folds but `held_out`."""
        rest = (each for at, each in enumerate(self._folds) if at != held_out)
        mean, root = Likelihood(reduce(add, rest)).posterior(self._learnt)
        return self._price * mean, self._price * root

    def plain(self, fold: int | None) -> Normal:
        """Under a wide prior. With `fold`, the mean is by its people alone."""
        score = None if fold is None else len(self._folds) * self._folds[fold].score
        mean, root = Likelihood(reduce(add, self._folds)).posterior(self._wide, score)
        return self._price * mean, self._price * root


def _is_used(equations: Equations) -> np.ndarray:
    has_spread = np.diag(equations.variance) > 0
    return np.outer(has_spread, has_spread)


def _cell_means(cell: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    sums, totals = np.bincount(cell, weight * values), np.bincount(cell, weight)
    return np.asarray((sums / totals.clip(1e-12))[cell])


class BlipFit:
    """It goes by those who have passed the horizon, and by each later period that they have finished.

    `is_drawn` [person, day] marks the past's days whose email went at random, by day alone.
    """

    def __init__(
        self, paths: Paths, follow_up: FollowUp, is_drawn: np.ndarray, firm: Firm, seed: int
    ) -> None:
        self.paths, self.follow_up, self.firm = paths, follow_up, firm
        has_finished, weight = follow_up.has_finished, paths.weight
        self._mailable, self._loads = paths.mailable & has_finished[:, :1], loads_of(paths)
        self._is_own = self._mailable & (follow_up.menu != NEVER)
        self._is_past = self._mailable & is_drawn & ~self._is_own
        self._fold = np.random.default_rng(seed).permutation(len(paths)) % tuning.FOLDS

        bought, finished = follow_up.bought * has_finished, (weight @ has_finished).clip(1e-9)
        self._revenues = weight @ bought / finished
        self._people = (weight @ self._mailable).clip(1e-9)
        self._to_come = (
            (weight * (bought @ (finished[0] / finished))) @ self._mailable / self._people
        )
        prospects = self._to_come / self._to_come[0] if self._to_come[0] else np.ones(paths.horizon)
        self.features = BlipFeatures(
            firm.types,
            paths.horizon,
            self._fatigue(),
            prospects.tolist(),
            *traits_among(paths, firm.types),
        )
        self._traits = self.features.traits_of(paths)
        self._sum_over_days()

        # Those who have finished a period stand in for all, if they hold enough of the evidence.
        is_first = self.features.family == FIRST
        evidence = self._period_slopes[:, is_first, is_first].sum(axis=1)
        is_followed = np.logical_and.accumulate(evidence > tuning.LEAST_FOLLOWED * abs(evidence[0]))
        self._factors = is_followed * evidence[0] / np.where(is_followed, evidence, 1)
        self.days = int(follow_up.ends[is_followed].max(initial=0)) * bool(
            self._is_known[is_first].any()
        )

    def _fatigue(self) -> float:
        """From the opens of drawn emails, within each day and type."""
        paths = self.paths
        person, day = np.nonzero((self._is_own | self._is_past) & (paths.sent > 0))
        cell, weight = day * (self.firm.types + 1) + paths.sent[person, day], paths.weight[person]
        load, opened = self._loads[person, day], paths.opened[person, day] != NEVER
        load = load - _cell_means(cell, load, weight)
        spread = weight @ (load**2 * _cell_means(cell, opened, weight))
        return float(np.clip(-(weight @ (load * opened)) / spread, 0, 1)) if spread > 1e-9 else 0.0

    def _centred_draws(self, day: int, times: np.ndarray) -> np.ndarray:
        """[person, type]: what was drawn, less its chance."""
        paths, follow_up, types = self.paths, self.follow_up, np.arange(1, self.firm.types + 1)
        found, own, past = np.zeros(times.shape), self._is_own[:, day], self._is_past[:, day]
        chances = follow_up.chances[follow_up.menu[own, day], 1:]
        found[own] = (follow_up.drawn[own, day, None] == types) - chances
        # A test may have run on some dates only, and a cap may have spared those who had had the email.
        cohort = paths.start[past] - paths.start.min()
        for at, action in enumerate(types):
            was_sent, cell = paths.sent[past, day] == action, 2 * cohort + (times[past, at] > 0)
            found[past, at] = was_sent - _cell_means(cell, was_sent, paths.weight[past])
        return found

    def _sum_over_days(self) -> None:
        """The slopes of g_estimation.py by fold and by period, and each person's instruments."""
        paths, features, traits = self.paths, self.features, self._traits
        width, types = len(features.family), np.arange(1, features.types + 1)
        periods, last = len(self.follow_up.ends), self.follow_up.has_finished.sum(axis=1) - 1
        slopes, part = np.zeros((tuning.FOLDS * periods, width, width)), self._fold * periods + last
        times, self._sent = np.zeros((len(paths), len(types))), np.zeros((paths.horizon, width))
        instruments, squares = np.zeros((2, len(paths), 4 * len(types) + 1))
        is_sent = self._mailable & (paths.sent > 0)
        # The features of what was sent, per sign-up who has finished: those whose mean reward is known.
        share, self.logged = paths.weight * (last == last.max()), np.zeros(width)
        share /= share.sum()
        for day in np.flatnonzero((self._is_own | is_sent).any(axis=0)).tolist():
            load, emails = self._loads[:, day, None], paths.sent[:, day, None] == types
            today = features.of_day(self._centred_draws(day, times), times, load, day)
            instruments, squares = instruments + today, squares + today**2
            mailed = np.flatnonzero(is_sent[:, day])
            for at in np.unique(part[mailed]):
                who = mailed[part[mailed] == at]
                sent = features.crossed(
                    features.of_day(emails[who], times[who], load[who], day), traits[who]
                )
                slopes[at] += (
                    features.crossed(instruments[who], traits[who]).T * paths.weight[who]
                ) @ sent
                self._sent[day] += paths.weight[who] @ sent
                self.logged += share[who] @ sent
            times += emails
        by_fold = slopes.reshape(tuning.FOLDS, periods, width, width)
        self._slopes = by_fold.sum(axis=1)
        self._period_slopes = by_fold.sum(axis=0)[::-1].cumsum(axis=0)[::-1]
        # With few buyers behind it, an equation's variance cannot be told from the sample.
        buyers = self.follow_up.bought.any(axis=1)
        information = features.crossed(squares[buyers], traits[buyers] ** 2).sum(axis=0)
        self._is_known = information >= tuning.LEAST_FOR_AN_EFFECT
        self._instruments = features.crossed(instruments, traits) * self._is_known

    def _residuals(self, outcomes: np.ndarray, has_finished: np.ndarray) -> np.ndarray:
        """[person, period]: less what their traits predict, and 0 for a period that is not over."""
        design = np.hstack([np.ones((len(self.paths), 1)), self._traits])
        found = np.zeros(outcomes.shape)
        for period, rows in enumerate((has_finished & self._mailable[:, :1]).T):
            weighted = design[rows].T * self.paths.weight[rows]
            usual = np.linalg.lstsq(weighted @ design[rows], weighted @ outcomes[rows, period])[0]
            found[rows, period] = outcomes[rows, period] - design[rows] @ usual
        return found

    def _outcome(
        self, values: np.ndarray, periods: slice, prior: np.ndarray, price: float
    ) -> Outcome:
        factors = self._factors[periods]
        residuals = self._residuals(values, self.follow_up.has_finished[:, periods]) @ factors
        folds = []
        for at, slope in enumerate(self._slopes):
            who = self._fold == at
            scores = self._instruments[who] * (residuals * self.paths.weight)[who, None]
            folds.append(Equations(scores.sum(axis=0), slope, scores.T @ scores))
        gaps = self._period_slopes[0] - factors[:, None, None] * self._period_slopes[periods]
        unseen = gaps[factors > 0].sum(axis=0) / max((factors > 0).sum(), 1)
        return Outcome(folds, unseen, prior, self.features.family, price)

    def purchases(self, periods: slice = slice(None)) -> Outcome:
        """What emails add to the orders of those periods."""
        revenue = max(float(self._revenues[periods].sum()), 1e-9)
        return self._outcome(
            self.follow_up.bought[:, periods], periods, revenue * np.array(tuning.BLIP_SDS), 1
        )

    def outcomes(self) -> list[Outcome]:
        """All that a reward is made of, but for the emails' prices."""
        if not self.firm.unsubscribe:
            return [self.purchases()]
        has_left, prior = 1.0 * (self.paths.left != NEVER)[:, None], np.array(tuning.LEAVING_SDS)
        return [self.purchases(), self._outcome(has_left, slice(1), prior, self.firm.unsubscribe)]

    def blips(self, outcomes: Sequence[Outcome], held_out: int | None = None) -> Blips:
        """Shrunken, to choose by."""
        return self._combined([each.shrunken(held_out) for each in outcomes])

    def plain_blips(self, outcomes: Sequence[Outcome], fold: int | None = None) -> Blips:
        """Hardly shrunken, to report by. With `fold`, the mean is by that fold's people alone."""
        return self._combined([each.plain(fold) for each in outcomes])

    def _combined(self, parts: Sequence[Normal]) -> Blips:
        paths, mean, people = self.paths, np.sum([mean for mean, _ in parts], axis=0), self._people
        leavers = (paths.weight * (paths.left != NEVER)) @ self._mailable
        by_emails = (self._sent @ mean)[::-1].cumsum()[::-1]
        unmailed = self._to_come + (self.firm.unsubscribe * leavers - by_emails) / people
        mean[self.features.family == EACH] += self.firm.email[1:]
        return Blips(
            self.features,
            mean,
            np.hstack([root for _, root in parts]),
            people / people[0],
            unmailed,
        )
