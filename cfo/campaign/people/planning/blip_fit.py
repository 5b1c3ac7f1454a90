"""Estimate what emails add to orders from randomised sends, with no model of how people order.

A *blip* is what one email adds if no other email follows it. blips.py makes it linear in some
features. The method is g-estimation (Robins, 1994). Once the blips of a person's emails are taken off
their orders, what is left cannot depend on how their emails were drawn. So the coefficients b solve

    sum over people and days t of  z_t * (orders - sum_(s >= t) x_s . b)  =  0

where x_s holds the features of the email sent on day s. The instrument z_t holds the features of the
draw on day t, less their expectation under its propensities.

Orders are counted by *period*: the horizon, and then the weeks after it. Only people who have passed
the horizon count. In each later period, those who have finished it are weighted up to stand for all.

Each email type has a feature in each *family*, such as `FIRST` for an effect that wears out with repeats
and `EACH` for one that every send has. A *trait* is a yes-or-no condition on an attribute. A type's
*multiple* is what it adds to later orders for each unit that it adds to first purchases.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from cfo.base import tuning
from cfo.campaign.people.features.follow_up import FollowUp
from cfo.campaign.people.features.paths import NEVER, Paths
from cfo.campaign.people.planning.blips import EACH, FIRST, BlipFeatures, LaterOrders, traits_among
from cfo.evidence.estimators.g_estimation import Equations, Likelihood


class _Sample(NamedTuple):
    """This holds the people, and the days of theirs that count."""

    paths: Paths
    follow_up: FollowUp
    mailable: np.ndarray  # (person, day): they could be mailed, and have since passed the horizon
    mailable_people: np.ndarray  # (day,): the total weight of those people

    def mean_total(self, amounts: np.ndarray) -> np.ndarray:
        """Return, by day, the mean total amount of the people who can still be mailed on that day.

        `amounts` has the shape (person, period).
        Each period is scaled up for the people who have not finished it.
        """
        has_finished = self.follow_up.has_finished
        weight = self.paths.weight
        finished = (weight @ has_finished).clip(1e-9)
        totals = (amounts * has_finished) @ (finished[0] / finished)
        return np.asarray((weight * totals) @ self.mailable / self.mailable_people)


class _Sums(NamedTuple):
    """This holds the parts of the estimating equations that do not depend on the orders."""

    instruments: np.ndarray  # (person, feature): the sum of z; 0 for a feature with too few buyers
    slopes: np.ndarray  # (period, feature, feature): the sum of z x' over those who finished it
    sent: np.ndarray  # (day, feature): the sum of x over all people


class _Fitted(NamedTuple):
    likelihood: Likelihood
    prior_sd: np.ndarray  # (parameter,): as learnt by empirical Bayes


@dataclass(frozen=True)
class BlipFit:
    """This holds the estimating equations of a sample, which can be solved for any of its orders."""

    sample: _Sample
    features: BlipFeatures
    traits: np.ndarray  # (person, trait): from `BlipFeatures.traits_of`
    sums: _Sums
    period_weights: np.ndarray  # (period,): scales up those who have finished it; 0 if too few have
    days: int  # since the sign-up, whose orders count; 0 if no first send has enough evidence

    @property
    def horizon(self) -> int:
        return self.sample.paths.horizon

    def later_orders(self) -> LaterOrders:
        """Return the effects on all orders but a first purchase within the horizon."""
        features, sample = self.features, self.sample
        bought = sample.follow_up.bought
        first = np.zeros(bought.shape)
        first[:, 0] = sample.follow_up.first
        # Rounding removes floating-point remainders. Periods that too few have finished do not count.
        later = (bought - first).round(6) * (self.period_weights > 0)
        later_revenue = sample.mean_total(later)[0]
        if not later_revenue:
            return LaterOrders.none(self.horizon, features.types)
        of_first = self._fit_features(first)
        on_first, _ = of_first.likelihood.posterior(of_first.prior_sd)

        # `LaterOrders` has a multiple for each type, and then the features' own coefficients.
        # `effects` turns those into the features' whole coefficients on later orders.
        types, width = features.types, len(features.family)
        by_type = on_first[:, None] * (features.type_of[:, None] == np.arange(types))
        effects = np.hstack([by_type, np.eye(width)])
        # The fit has one more parameter in front: a part of the multiple that all types share.
        # `pooled` turns the fit's parameters into those of `LaterOrders`.
        is_multiple = np.arange(types + width) < types
        pooled = np.hstack([is_multiple.astype(np.float64)[:, None], np.eye(types + width)])

        # A multiple may be larger where later orders are large beside first purchases.
        first_revenue = max(sample.mean_total(first)[0], later_revenue / 100)
        shared_sd = np.sqrt(later_revenue / first_revenue)
        by_type_sds = np.full(types, min(shared_sd, 1))
        prior_sd = np.concatenate([[shared_sd], by_type_sds, self._default_prior(later)])
        # The shared multiple, the types' multiples and each family of features learn a scale each.
        family = np.concatenate([[0], np.full(types, 1), 2 + features.family])
        likelihood, prior_sd = self._fit(later, effects @ pooled, prior_sd, family)
        center, root = likelihood.posterior(prior_sd)

        # If emails only move orders in time, the shared multiple is -1 and all else is 0.
        shifting = -np.eye(len(prior_sd))[0]
        log_bayes_factor = likelihood.log_density(shifting) - likelihood.log_evidence(prior_sd)
        as_mailed = LaterOrders(
            features=features,
            center=pooled @ center,
            root=pooled @ root,
            only_shifts=float(expit(log_bayes_factor + np.log(tuning.ODDS_OF_NO_EFFECT))),
            on_first=on_first[features.family == FIRST] + on_first[features.family == EACH],
            unmailed=sample.mean_total(later),
            correlation=self._correlation(first, later),
        )
        # Those later orders still include the blips of the emails from each day on.
        blips_to_come = (self.sums.sent @ effects @ as_mailed.mean)[::-1].cumsum()[::-1]
        unmailed = as_mailed.unmailed - blips_to_come / sample.mailable_people
        return replace(as_mailed, unmailed=unmailed)

    def unshrunken_gain(
        self, periods: slice, people: Paths, sent: np.ndarray
    ) -> tuple[float, float]:
        """Return what these emails add to the orders of some periods, and its standard error.

        `sent` has the shape (person, day). The prior is so wide that the figure hardly leans on it.
        forecasts/persistence.py uses it to see whether a gain lasts past the horizon.
        """
        features = self.features
        bought = self.sample.follow_up.bought
        amounts = np.zeros(bought.shape)
        amounts[:, periods] = bought[:, periods]
        likelihood, learnt_sd = self._fit_features(amounts)
        wide_sd = np.maximum(learnt_sd, tuning.UNSHRUNKEN * self._default_prior(amounts))
        mean, root = likelihood.posterior(wide_sd)

        emails = sent[..., None] == np.arange(1, features.types + 1)
        times = emails.cumsum(axis=1) - emails
        still_mailable = self.sample.mailable_people / self.sample.mailable_people[0]
        by_day = [
            share * features.of_day(emails[:, day], times[:, day], day)
            for day, share in enumerate(still_mailable)
        ]
        columns = np.sum(by_day, axis=0)
        mean_features = features.crossed(columns, features.traits_of(people)).mean(axis=0)
        return float(mean_features @ mean), float(np.linalg.norm(mean_features @ root))

    def _residuals(self, amounts: np.ndarray) -> np.ndarray:
        """Return each person's total of `amounts`, less what their traits predict, to cut the noise."""
        paths = self.sample.paths
        design = np.hstack([np.ones((len(paths), 1)), self.traits])
        residuals = np.zeros(amounts.shape)
        for period in np.flatnonzero(amounts.any(axis=0)):
            rows = self.sample.follow_up.has_finished[:, period] & self.sample.mailable[:, 0]
            weighted = design[rows].T * paths.weight[rows]
            solution = np.linalg.lstsq(weighted @ design[rows], weighted @ amounts[rows, period])[0]
            residuals[rows, period] = amounts[rows, period] - design[rows] @ solution
        return np.asarray(residuals @ self.period_weights)

    def _fit(
        self, amounts: np.ndarray, design: np.ndarray, prior_sd: np.ndarray, family: np.ndarray
    ) -> _Fitted:
        """Return the likelihood of some parameters for these amounts, and their learnt prior.

        `design` has the shape (feature, parameter), and turns the parameters into the features'
        coefficients. The parameters of one `family` share a learnt scale.
        """
        slopes = self.sums.slopes @ design
        weighted_residuals = self._residuals(amounts) * self.sample.paths.weight
        scores = self.sums.instruments * weighted_residuals[:, None]
        equations = Equations(scores.sum(axis=0), slopes[0], scores.T @ scores)
        learnt_sd = Likelihood(equations).learnt(prior_sd, family)
        # Those who have not finished a period had other emails than those who stand in for them.
        # That mismatch adds variance, in proportion to how large the blips may be.
        periods = np.flatnonzero((self.period_weights > 0) & amounts.any(axis=0))
        gaps = slopes[0] - self.period_weights[periods, None, None] * slopes[periods]
        mismatch = gaps.sum(axis=0) / max(len(periods), 1) * learnt_sd
        is_used = np.diag(equations.variance) > 0
        variance = equations.variance + mismatch @ mismatch.T * np.outer(is_used, is_used)
        return _Fitted(Likelihood(replace(equations, variance=variance)), learnt_sd)

    def _fit_features(self, amounts: np.ndarray) -> _Fitted:
        """Fit with one parameter for each feature, and no multiples."""
        family = self.features.family
        return self._fit(amounts, np.eye(len(family)), self._default_prior(amounts), family)

    def _default_prior(self, amounts: np.ndarray) -> np.ndarray:
        """Return the standard deviation of each feature's coefficient, before any is learnt."""
        revenue = max(float(self.sample.mean_total(amounts)[0]), 1e-9)
        return np.asarray(revenue * np.array(tuning.BLIP_SDS)[self.features.family])

    def _correlation(self, *amounts: np.ndarray) -> float:
        """Return the correlation between the residuals of two kinds of amount."""
        one, other = (self._residuals(each) * self.sample.paths.weight for each in amounts)
        return float(one @ other / max(np.linalg.norm(one) * np.linalg.norm(other), 1e-300))


def blip_fit(paths: Paths, follow_up: FollowUp, is_drawn: np.ndarray, types: int) -> BlipFit:
    """Build the estimating equations from cfo's own draws, and from the past's randomised days.

    `is_drawn` has the shape (person, day). It marks the past days whose email went at random, with
    chances that depended only on the day.
    """
    mailable = paths.mailable & follow_up.has_finished[:, :1]
    sample = _Sample(paths, follow_up, mailable, (paths.weight @ mailable).clip(1e-9))
    # A day's `prospects` are what those who are still mailable go on to buy, as a share of day 1's.
    to_come = sample.mean_total(follow_up.bought)
    prospects = to_come / to_come[0] if to_come[0] else np.ones(paths.horizon)
    features = BlipFeatures(types, prospects.tolist(), *traits_among(paths, types))
    traits = features.traits_of(paths)
    sums = _sum_over_days(sample, features, traits, is_drawn)

    # Those who have finished a period stand in for all, if they hold enough of the evidence. That is
    # measured by the diagonal of z x' over the family `FIRST`, which grows with the randomised sends.
    is_first = features.family == FIRST
    evidence = sums.slopes[:, is_first, is_first].sum(axis=1)
    is_followed = np.logical_and.accumulate(evidence > tuning.LEAST_FOLLOWED * abs(evidence[0]))
    has_instruments = sums.instruments[:, is_first].any()
    return BlipFit(
        sample=sample,
        features=features,
        traits=traits,
        sums=sums,
        period_weights=is_followed * evidence[0] / np.where(is_followed, evidence, 1),
        days=int(follow_up.ends[is_followed].max(initial=0)) if has_instruments else 0,
    )


def _sum_over_days(
    sample: _Sample, features: BlipFeatures, traits: np.ndarray, is_drawn: np.ndarray
) -> _Sums:
    """Go through the days in order, and add up the instruments z, the features x and their products."""
    paths, follow_up = sample.paths, sample.follow_up
    width = len(features.family)
    types = np.arange(1, features.types + 1)
    last_period = follow_up.has_finished.sum(axis=1) - 1
    slopes = np.zeros((len(follow_up.ends), width, width))  # by the last period that was finished
    all_sent = np.zeros((paths.horizon, width))
    times = np.zeros((len(paths), len(types)))  # each person's earlier sends of each type
    # These two run over the days. They leave out the features of traits, which `crossed` adds.
    instruments, squares = np.zeros((2, len(paths), width - len(types) * len(features.traits)))
    is_sent = paths.sent > 0
    is_decided = follow_up.propensity_row != NEVER
    for day in np.flatnonzero((sample.mailable & (is_decided | is_sent)).any(axis=0)).tolist():
        emails = paths.sent[:, day, None] == types
        today = features.of_day(_centred_sends(sample, day, times, is_drawn), times, day)
        instruments = instruments + today
        squares = squares + today**2
        mailed = np.flatnonzero(sample.mailable[:, day] & is_sent[:, day])
        for period in np.unique(last_period[mailed]):
            who = mailed[last_period[mailed] == period]
            sent = features.crossed(features.of_day(emails[who], times[who], day), traits[who])
            so_far = features.crossed(instruments[who], traits[who])
            slopes[period] += (so_far.T * paths.weight[who]) @ sent
            all_sent[day] += paths.weight[who] @ sent
        times += emails
    # With few buyers behind it, an equation's variance cannot be told from the sample.
    buyers = follow_up.bought.any(axis=1)
    information = features.crossed(squares[buyers], traits[buyers] ** 2).sum(axis=0)
    has_enough = information >= tuning.LEAST_FOR_AN_EFFECT
    return _Sums(
        instruments=features.crossed(instruments, traits) * has_enough,
        slopes=slopes[::-1].cumsum(axis=0)[::-1],
        sent=all_sent,
    )


def _centred_sends(
    sample: _Sample, day: int, times: np.ndarray, is_drawn: np.ndarray
) -> np.ndarray:
    """Return whether each type was drawn on this day, less its propensity, by person and type."""
    paths, follow_up = sample.paths, sample.follow_up
    types = np.arange(1, times.shape[1] + 1)
    centred = np.zeros(times.shape)
    is_decided = sample.mailable[:, day] & (follow_up.propensity_row[:, day] != NEVER)
    propensities = follow_up.propensities[follow_up.propensity_row[is_decided, day], 1:]
    centred[is_decided] = (follow_up.drawn[is_decided, day, None] == types) - propensities
    # The past's propensities are estimated by sign-up date, since a test may have run on some dates
    # only. They also go by whether the person has had the type, since a cap may have spared those.
    is_past = sample.mailable[:, day] & is_drawn[:, day] & ~is_decided
    cohort = paths.start[is_past] - paths.start.min()
    for at, action in enumerate(types):
        was_sent = paths.sent[is_past, day] == action
        cell = 2 * cohort + (times[is_past, at] > 0)
        centred[is_past, at] = was_sent - _cell_means(cell, was_sent, paths.weight[is_past])
    return centred


def _cell_means(cell: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return for each value the weighted mean of the values in its cell."""
    sums, totals = np.bincount(cell, weight * values), np.bincount(cell, weight)
    return np.asarray((sums / totals.clip(1e-12))[cell])
