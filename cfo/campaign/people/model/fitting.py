"""Fit one target's regression: choose its days, terms and priors, and learn the carryover."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from cfo.base import tuning
from cfo.campaign.people.features.adstock import Carryover
from cfo.campaign.people.features.covariates import ONE, CovariateValues
from cfo.campaign.people.features.design import Design
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.features.terms import CONVERTS, PAYS, Term
from cfo.campaign.people.model import laplace
from cfo.campaign.people.model.laplace import Data, Posterior, Prior

_NUDGE = 0.2  # the step of a numerical derivative, on the log-odds of the carryover


@dataclass(frozen=True)
class Observations:
    """The days that a target's regression is fitted on. The arrays are [person, day]."""

    target: int
    wanted: np.ndarray
    response: np.ndarray
    offset: np.ndarray
    usual: float  # the response's log-odds, or its mean, before any data
    noise: float | None = None
    prior_scale: float = 1.0  # a factor on every prior standard deviation
    weights: np.ndarray | None = None  # see `recency_weights`


@dataclass(frozen=True)
class Regression:
    design: Design
    usual: float
    used: np.ndarray  # the columns that the data touch
    posterior: Posterior  # of those
    prior_sd: np.ndarray  # [column]: what is left to the others
    log_scales: dict[str, float]

    @property
    def mean(self) -> np.ndarray:
        mean = np.zeros(self.design.width)
        mean[self.used] = self.posterior.mean
        return mean

    def errors(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[column, draw]: posterior draws less the mean, in pairs of opposite sign."""
        noise = rng.standard_normal((self.design.width, count // 2))
        errors = self.prior_sd[:, None] * noise
        errors[self.used] = self.posterior.root @ noise[self.used]
        return np.hstack([errors, -errors])

    def coefficients(self, term: Term) -> np.ndarray | None:
        return self.mean[self.design.columns(term)] if term in self.design.terms else None


def thinned(
    paths: Paths, among: np.ndarray, yes: np.ndarray, most: int, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At most about `most` days, rich in the rarer outcome, and the offset that undoes that.

    Within a stratum every day of the log has one chance of being here, whatever its person's
    weight, so the days need no weights and their likelihood is an honest one.
    """
    wanted, offset = np.zeros(among.shape, np.bool_), np.zeros(among.shape)
    weight = np.broadcast_to(paths.weight[:, None], among.shape)
    is_own = paths.trusted.any(axis=1, keepdims=True)
    strata = [days for days in (among & is_own, among & ~is_own) if days.any()]
    for days in strata:
        room, rates = most / len(strata), []
        # A quarter of the room is for the event itself, and a rare event still gets a tenth.
        others = np.clip(tuning.OTHERS_PER_EVENT * (days & yes).sum(), room / 10, room * 3 / 4)
        for kind, quota in ((yes, room / 4), (~yes, others)):
            weights = weight[days & kind]
            rate = min(quota / weights.sum(), 1 / weights.max()) if len(weights) else 1.0
            wanted[days & kind] = uniforms[days & kind] < rate * weights
            rates.append(rate)
        offset[days] = np.log(rates[0] / rates[1])
    return wanted, offset


def _prior(
    design: Design, observations: Observations, confounding: float
) -> tuple[Prior, list[str]]:
    target, prior_sd, hyperprior_sd, floor = observations.target, np.zeros(design.width), {}, {}
    members: dict[str, np.ndarray] = {}

    def tag(name: str, columns: slice, is_wide: bool, least: float = -np.inf) -> None:
        members.setdefault(name, np.zeros(design.width, np.bool_))[columns] = True
        hyperprior_sd[name], floor[name] = (
            tuning.WIDE_HYPERPRIOR_SD if is_wide else tuning.HYPERPRIOR_SD,
            least,
        )

    for term in design.terms:
        columns, is_bias = design.columns(term), bool(term.adstock and term.adstock.untrusted)
        prior_sd[columns] = observations.prior_scale * term.prior_sds[target]
        if is_bias:
            prior_sd[columns] *= confounding
        elif not term.is_fixed:
            name = f"{term.covariate.name}, {term.adstock and term.adstock.name}, {term.by_type}"
            tag(name, columns, not term.tags)
        for name in term.tags:
            tag(name, columns, name in ("email", "same day"))
        # One type may be far unlike the rest: a discount, or one that went to chosen people.
        for action in range(design.types * (term.by_type and (is_bias or target == PAYS))):
            own = slice(
                columns.start + action * term.size, columns.start + (action + 1) * term.size
            )
            tag(f"type {action}", own, True, 0.0 if is_bias else -np.inf)
    tags = np.array(list(members.values())).reshape(-1, design.width).T
    return Prior(
        prior_sd, tags, np.array([*hyperprior_sd.values()]), np.array([*floor.values()])
    ), [*members]


class Fitter:
    """`confounding` scales the bias of untrusted sends: 1, unless they are known to look random."""

    def __init__(
        self,
        paths: Paths,
        covariate_values: CovariateValues,
        types: int,
        confounding: float,
        observations: Observations,
    ) -> None:
        self.paths, self.covariate_values, self.types = paths, covariate_values, types
        self.confounding, self.observations = confounding, observations

    def fit(self, terms: Sequence[Term], carryover: Carryover) -> tuple[Regression, Carryover]:
        """With the carryover as learnt, if this is the target of converting."""
        target = self.observations.target
        terms = [term for term in terms if target in term.prior_sds]
        core = Design([term for term in terms if term.admission is None], self.types)
        data = self._data(core, carryover)
        optional = [term for term in terms if term.admission is not None]
        regression = self._fitted(core, data, None, is_last=not optional)
        admitted = self._admitted(optional, regression, data, carryover) if optional else []
        if target == CONVERTS:
            carryover = self._updated_carryover(regression, data, carryover)
        elif not admitted:
            return regression, carryover
        design = Design([*core.terms, *admitted], core.types)
        return self._fitted(
            design, self._data(design, carryover), regression, is_last=True
        ), carryover

    def _batches(self, design: Design, carryover: Carryover) -> Iterator[sparse.csr_array]:
        wanted = self.observations.wanted
        people = np.flatnonzero(wanted.any(axis=1))
        for who in np.array_split(people, len(people) * wanted.shape[1] // tuning.BATCH_DAYS + 1):
            covariate_values = {name: each[who] for name, each in self.covariate_values.items()}
            yield design.rows(
                design.days(self.paths[who], covariate_values, wanted[who]), carryover
            )

    def _data(self, design: Design, carryover: Carryover) -> Data:
        observations = self.observations
        rows = sparse.vstack(list(self._batches(design, carryover)), "csr")
        response = observations.response[observations.wanted]
        offset = observations.offset[observations.wanted] + observations.usual
        weights = 1.0 if observations.weights is None else observations.weights[observations.wanted]
        return Data(rows, response.astype(np.float64), offset, observations.noise, weights)

    def _fitted(
        self, design: Design, data: Data, before: Regression | None, is_last: bool
    ) -> Regression:
        prior, tags = _prior(design, self.observations, self.confounding)
        mean = np.zeros(design.width)
        is_used = np.bincount(data.rows.indices, minlength=design.width) > 0
        intercept = next(
            design.columns(t) for t in design.terms if (t.covariate, t.adstock) == (ONE, None)
        )
        is_used[intercept] = True
        if before:
            for term in before.design.terms:
                mean[design.columns(term)] = before.mean[before.design.columns(term)]
        elif len(data.response) and not data.noise:
            share = (data.response.sum() + 0.5) / (len(data.response) + 1)
            mean[intercept] = logit(share) - data.offset.mean()
        used = np.flatnonzero(is_used)
        log_scales = np.array([before.log_scales.get(tag, 0.0) if before else 0.0 for tag in tags])
        seen = replace(
            prior, prior_sd=prior.prior_sd[used], tags=prior.tags[used].astype(np.float64)
        )
        posterior = laplace.fit(
            replace(data, rows=data.rows[:, used]), seen, mean[used], log_scales
        )
        if is_last and self.observations.target in (CONVERTS, PAYS):
            # Perhaps no email does anything. Without that thought, noise would be worth mailing for.
            posterior = laplace.averaged_with_null(
                posterior, seen, seen.tags[:, tags.index("email")] > 0
            )
        prior_sd = np.sqrt(prior.variance(posterior.log_scales))
        learnt = dict(zip(tags, posterior.log_scales, strict=True))
        return Regression(design, self.observations.usual, used, posterior, prior_sd, learnt)

    def _admitted(
        self, terms: list[Term], core: Regression, data: Data, carryover: Carryover
    ) -> list[Term]:
        """Those with the most evidence in what the core leaves unexplained, as far as they fit."""
        design = Design(terms, core.design.types)
        _, residual, weights = data.loss_and_derivatives(data.rows @ core.mean)
        score, information, at = np.zeros(design.width), np.zeros(design.width), 0
        for rows in self._batches(design, carryover):
            these = slice(at, at := at + rows.shape[0])
            score += rows.T @ residual[these]
            rows.data **= 2
            information += rows.T @ weights[these]
        merits = []
        for term in design.terms:
            columns = design.columns(term)
            shift = sum(core.log_scales.get(tag, 0.0) for tag in term.tags)
            variance = term.prior_sds[self.observations.target] ** 2 * np.exp(shift)
            evidence = _log_bayes_factor(score[columns], information[columns], variance)
            determined = np.log1p(information[columns] * variance).sum()
            if evidence > 1 or determined > tuning.LEAST_INFORMATION:
                merits.append((evidence, int((information[columns] > 0).sum()), term))
        admitted, room = [], tuning.MOST_COLUMNS - len(core.used)
        for evidence, width, term in sorted(merits, key=lambda each: -each[0]):
            if evidence > (term.admission or 0) and 0 < width <= room:
                admitted.append(term)
                room -= width
        return admitted

    def _updated_carryover(
        self, regression: Regression, data: Data, carryover: Carryover
    ) -> Carryover:
        """One Gauss-Newton step, which allows for the coefficients' following it."""
        predicted, place = data.rows @ regression.mean, logit(np.array(carryover))
        _, residual, weights = data.loss_and_derivatives(predicted)
        nudged = (Carryover(*expit(place + _NUDGE * way)) for way in np.eye(len(carryover)))
        moves = np.stack(
            [self._data(regression.design, each).rows @ regression.mean for each in nudged], 1
        )
        moves = (moves - predicted[:, None]) / _NUDGE
        shared = (
            regression.posterior.root.T
            @ (data.rows.T @ (moves * weights[:, None]))[regression.used]
        )
        information = (
            (moves.T * weights) @ moves - shared.T @ shared + np.eye(2) / tuning.CARRYOVER_SD**2
        )
        step = np.linalg.solve(information, moves.T @ residual).clip(-2, 2)
        return Carryover(*map(float, expit(place + step)))


def _log_bayes_factor(score: np.ndarray, information: np.ndarray, variance: float) -> float:
    return float(
        (score**2 / (information + 1 / variance) - np.log1p(information * variance)).sum() / 2
    )
