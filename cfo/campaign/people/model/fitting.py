"""Fit the regression of one target, such as converting or opening.

The fit has three stages. It first fits the core terms, which are always in the model. It then
scores each optional interaction against the residuals, and admits those with enough evidence. Last,
it fits all those terms together. The regression of converting also learns the carryover, which is
how fast an email's effect fades and how much a repeat wears out. laplace.py does the numerical work.

A *term* is a group of coefficients that share a prior (terms.py). A *tag* names a set of columns whose
prior variances are multiplied by one factor, which is learnt from the data. A column may have several.
"""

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
from cfo.campaign.people.features.terms import CONVERTS, PAYS, Term, plain_term
from cfo.campaign.people.model import laplace
from cfo.campaign.people.model.laplace import Data, Posterior, Prior


@dataclass(frozen=True)
class Observations:
    """This holds the days that a target's regression is fitted on. Arrays have the shape (person, day)."""

    target: int
    wanted: np.ndarray  # marks the days that are rows of the regression
    response: np.ndarray
    offset: np.ndarray  # a known part of each day's log-odds
    usual: float  # the response's log-odds, or its mean, before any data
    noise: float | None = None  # the variance of a continuous response; None for yes or no
    prior_scale: float = 1.0  # a factor on every prior standard deviation
    weights: np.ndarray | None = None  # of each day in the likelihood, if old days count for less


@dataclass(frozen=True)
class Regression:
    """This holds one target's fitted regression. It predicts `usual` plus a row times `mean`."""

    design: Design
    usual: float  # as in `Observations`
    used: np.ndarray  # the columns that are not 0 in every row
    posterior: Posterior  # of the used columns
    prior_sd: np.ndarray  # (column,): as learnt; an unused column's draws come from this
    log_scales: dict[str, float]  # by tag: the learnt log factor on the prior variance

    @property
    def mean(self) -> np.ndarray:
        mean = np.zeros(self.design.width)
        mean[self.used] = self.posterior.mean
        return mean

    def centred_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return posterior draws less the posterior mean, with the shape (column, draw).

        They come in pairs of opposite sign, so they average exactly 0.
        """
        noise = rng.standard_normal((self.design.width, count // 2))
        draws = self.prior_sd[:, None] * noise
        draws[self.used] = self.posterior.root @ noise[self.used]
        return np.hstack([draws, -draws])


def thinned(
    paths: Paths, among: np.ndarray, has_event: np.ndarray, most: int, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sample at most about `most` of the days in `among`, favouring those with the event.

    Return the mask of the sampled days, and the offset in log-odds that corrects for this
    case-control sampling. Within a stratum, every day of the whole log has the same chance of being
    sampled, whatever its person's weight. So the sampled days need no weights in the likelihood.
    The two strata are the people who had any randomised email, and the rest. `uniforms` has a random
    number for each person and day.
    """
    wanted, offset = np.zeros(among.shape, np.bool_), np.zeros(among.shape)
    weight = np.broadcast_to(paths.weight[:, None], among.shape)
    is_randomised = paths.trusted.any(axis=1, keepdims=True)
    strata = [days for days in (among & is_randomised, among & ~is_randomised) if days.any()]
    for days in strata:
        room = most / len(strata)
        # Days with the event get up to a quarter of the room. The others get a tenth at least,
        # however rare the event is.
        events = (days & has_event).sum()
        others = np.clip(tuning.OTHERS_PER_EVENT * events, room / 10, room * 3 / 4)
        rates = []
        for kind, quota in ((has_event, room / 4), (~has_event, others)):
            weights = weight[days & kind]
            rate = min(quota / weights.sum(), 1 / weights.max()) if len(weights) else 1.0
            wanted[days & kind] = uniforms[days & kind] < rate * weights
            rates.append(rate)
        event_rate, other_rate = rates
        offset[days] = np.log(event_rate / other_rate)
    return wanted, offset


def _prior(
    design: Design, observations: Observations, confounding: float
) -> tuple[Prior, list[str]]:
    """Return the prior of a design's columns, and the names of its tags.

    A bias term absorbs the difference between those who were chosen for an email and the rest, where
    it was not randomised. Its prior is scaled by `confounding`. Any other term that is not fixed gets a
    tag of its own, beside those that it declares.
    """
    target = observations.target
    prior_sd = np.zeros(design.width)
    members: dict[str, np.ndarray] = {}  # by tag: a mask of its columns
    hyperprior_sds: dict[str, float] = {}
    floors: dict[str, float] = {}

    def tag(name: str, columns: slice, is_wide: bool, floor: float = -np.inf) -> None:
        """Add columns to a tag. `floor` is its least log factor, and a wide tag's may move further."""
        members.setdefault(name, np.zeros(design.width, np.bool_))[columns] = True
        hyperprior_sds[name] = tuning.WIDE_HYPERPRIOR_SD if is_wide else tuning.HYPERPRIOR_SD
        floors[name] = floor

    for term in design.terms:
        columns = design.columns(term)
        is_bias = bool(term.adstock and term.adstock.untrusted)
        prior_sd[columns] = observations.prior_scale * term.prior_sds[target]
        if is_bias:
            prior_sd[columns] *= confounding
        elif not term.is_fixed:
            name = f"{term.covariate.name}, {term.adstock and term.adstock.name}, {term.by_type}"
            tag(name, columns, is_wide=not term.tags)
        for name in term.tags:
            tag(name, columns, is_wide=name in ("email", "same day"))
        # One type may be far unlike the rest, such as a discount, or one that went to chosen people.
        if term.by_type and (is_bias or target == PAYS):
            for number in range(design.types):
                first = columns.start + number * term.size
                of_type = slice(first, first + term.size)
                tag(f"type {number}", of_type, is_wide=True, floor=0.0 if is_bias else -np.inf)
    prior = Prior(
        prior_sd=prior_sd,
        tags=np.array(list(members.values())).reshape(-1, design.width).T,
        hyperprior_sd=np.array(list(hyperprior_sds.values())),
        floor=np.array(list(floors.values())),
    )
    return prior, list(members)


@dataclass(frozen=True)
class Fitter:
    """A fitter holds the data of one target's regression.

    `confounding` scales the prior of the bias in sends that were not randomised. It is 1, unless
    those sends look random.
    """

    paths: Paths
    covariate_values: CovariateValues
    types: int
    confounding: float
    observations: Observations

    def fit(self, terms: Sequence[Term], carryover: Carryover) -> tuple[Regression, Carryover]:
        """Return the regression and the carryover, which only the target of converting updates."""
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
        data = self._data(design, carryover)
        return self._fitted(design, data, regression, is_last=True), carryover

    def _batches(self, design: Design, carryover: Carryover) -> Iterator[sparse.csr_array]:
        """Yield the design matrix in batches of people, to bound the memory."""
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
        """Fit these terms, starting from the regression `before` if there is one.

        The last fit of converting or paying is also averaged with a model in which no email does anything.
        """
        prior, tags = _prior(design, self.observations, self.confounding)
        mean = np.zeros(design.width)
        is_used = np.bincount(data.rows.indices, minlength=design.width) > 0
        intercept = design.columns(plain_term(ONE))
        is_used[intercept] = True
        if before:
            for term in before.design.terms:
                mean[design.columns(term)] = before.mean[before.design.columns(term)]
        elif len(data.response) and not data.noise:
            share = (data.response.sum() + 0.5) / (len(data.response) + 1)
            mean[intercept] = logit(share) - data.offset.mean()
        used = np.flatnonzero(is_used)
        log_scales = np.array([before.log_scales.get(tag, 0.0) if before else 0.0 for tag in tags])
        used_prior = replace(
            prior, prior_sd=prior.prior_sd[used], tags=prior.tags[used].astype(np.float64)
        )
        posterior = laplace.fit(
            replace(data, rows=data.rows[:, used]), used_prior, mean[used], log_scales
        )
        if is_last and self.observations.target in (CONVERTS, PAYS):
            # Allow that no email may do anything. Otherwise noise would seem worth mailing for.
            posterior = laplace.averaged_with_null(
                posterior, used_prior, used_prior.tags[:, tags.index("email")] > 0
            )
        prior_sd = np.sqrt(prior.variance(posterior.log_scales))
        learnt = dict(zip(tags, posterior.log_scales, strict=True))
        return Regression(
            design=design,
            usual=self.observations.usual,
            used=used,
            posterior=posterior,
            prior_sd=prior_sd,
            log_scales=learnt,
        )

    def _admitted(
        self, terms: list[Term], core: Regression, data: Data, carryover: Carryover
    ) -> list[Term]:
        """Return the optional terms that best explain the core's residuals, as far as there is room.

        Each term is judged by a score test, so none has to be fitted.
        """
        design = Design(terms, core.design.types)
        _, residual, weights = data.loss_and_derivatives(data.rows @ core.mean)
        score, information = np.zeros(design.width), np.zeros(design.width)
        first_row = 0
        for rows in self._batches(design, carryover):
            batch = slice(first_row, first_row + rows.shape[0])
            first_row = batch.stop
            score += rows.T @ residual[batch]
            rows.data **= 2
            information += rows.T @ weights[batch]
        candidates = []
        for term in design.terms:
            columns = design.columns(term)
            shift = sum(core.log_scales.get(tag, 0.0) for tag in term.tags)
            variance = term.prior_sds[self.observations.target] ** 2 * np.exp(shift)
            evidence = _log_bayes_factor(score[columns], information[columns], variance)
            determined = np.log1p(information[columns] * variance).sum()
            # `determined` says how far the data would narrow the term's prior. A term is a candidate
            # if the data favour it, or at least say much about it. Its `admission`, below, is the log
            # Bayes factor that it must then pass.
            if evidence > 1 or determined > tuning.LEAST_INFORMATION:
                candidates.append((evidence, int((information[columns] > 0).sum()), term))
        admitted = []
        room = tuning.MOST_COLUMNS - len(core.used)
        for evidence, width, term in sorted(candidates, key=lambda each: -each[0]):
            if evidence > (term.admission or 0) and 0 < width <= room:
                admitted.append(term)
                room -= width
        return admitted

    def _updated_carryover(
        self, regression: Regression, data: Data, carryover: Carryover
    ) -> Carryover:
        """Return the carryover after one Gauss-Newton step on its log-odds.

        The step allows for the coefficients, which would adjust to a new carryover.
        """
        predicted = data.rows @ regression.mean
        log_odds = logit(np.array(carryover))
        _, residual, weights = data.loss_and_derivatives(predicted)
        nudged = (
            Carryover(*expit(log_odds + tuning.CARRYOVER_STEP * direction))
            for direction in np.eye(len(carryover))
        )
        nudged_predictions = np.stack(
            [self._data(regression.design, each).rows @ regression.mean for each in nudged], 1
        )
        jacobian = (nudged_predictions - predicted[:, None]) / tuning.CARRYOVER_STEP
        # The coefficients could absorb this part of a change, so it is no evidence on the carryover.
        absorbed = (
            regression.posterior.root.T
            @ (data.rows.T @ (jacobian * weights[:, None]))[regression.used]
        )
        information = (
            (jacobian.T * weights) @ jacobian
            - absorbed.T @ absorbed
            + np.eye(2) / tuning.CARRYOVER_SD**2
        )
        step = np.linalg.solve(information, jacobian.T @ residual).clip(-2, 2)
        return Carryover(*map(float, expit(log_odds + step)))


def _log_bayes_factor(score: np.ndarray, information: np.ndarray, variance: float) -> float:
    """Return the evidence for independent coefficients with this prior variance, against 0."""
    return float(
        (score**2 / (information + 1 / variance) - np.log1p(information * variance)).sum() / 2
    )
