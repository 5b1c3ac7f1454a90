"""Fit one question: choose its days, its terms and their priors, and learn the traces' shape."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from cfo.people import regression
from cfo.people.design import Design
from cfo.people.features import CONVERTS, ONE, PAYS, Readings, Shape, Term
from cfo.people.paths import Paths
from cfo.people.regression import Data, Posterior, Prior

MOST_COLUMNS, MOST_OPTIONAL_TERMS = 1300, 60
_WORTH_FITTING = 0.5  # roughly, the coefficients that the data would determine
_SHAPE_SPREAD, _NUDGE = 0.8, 0.2  # on the log-odds of the fade and of the wear
FREEDOM = {"email": 1.5, "same day": 3.0, "own": 0.7, "alone": 2.0, "type": 1.7, "other": 1.0}


@dataclass(frozen=True)
class Asked:
    """The days that answer a question. The arrays are [person, day]."""

    question: int
    wanted: np.ndarray
    answers: np.ndarray
    offset: np.ndarray
    usual: float  # the answer's log-odds, or its mean, before any data
    noise: float | None = None
    prior_scale: float = 1.0  # a factor on every prior spread
    weights: np.ndarray | None = None  # see `recency_weights`


@dataclass(frozen=True)
class Answer:
    design: Design
    usual: float
    used: np.ndarray  # the columns that the data touch
    posterior: Posterior  # of those
    spread: np.ndarray  # [column]: what is left to the others
    shifts: dict[str, float]

    @property
    def mean(self) -> np.ndarray:
        mean = np.zeros(self.design.width)
        mean[self.used] = self.posterior.mean
        return mean

    def errors(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """[column, draw]: posterior draws less the mean, in pairs of opposite sign."""
        noise = generator.standard_normal((self.design.width, count // 2))
        errors = self.spread[:, None] * noise
        errors[self.used] = self.posterior.root @ noise[self.used]
        return np.hstack([errors, -errors])

    def coefficients(self, term: Term) -> np.ndarray | None:
        return self.mean[self.design.columns(term)] if term in self.design.terms else None


def thinned(
    paths: Paths, among: np.ndarray, yes: np.ndarray, most: int, luck: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At most about `most` days, rich in the rarer answer, and the offset that undoes that.

    Within a stratum every day of the log has one chance of being here, whatever its person's
    weight, so the days need no weights and their likelihood is an honest one.
    """
    wanted, offset = np.zeros(among.shape, np.bool_), np.zeros(among.shape)
    weight = np.broadcast_to(paths.weight[:, None], among.shape)
    is_own = paths.trusted.any(axis=1, keepdims=True)
    strata = [days for days in (among & is_own, among & ~is_own) if days.any()]
    for days in strata:
        room, rates = most / len(strata), []
        found = int((days & yes).sum())
        for kind, quota in ((yes, room / 4), (~yes, np.clip(12 * found, room / 10, room * 3 / 4))):
            weights = weight[days & kind]
            rate = min(quota / weights.sum(), 1 / weights.max()) if len(weights) else 1.0
            wanted[days & kind] = luck[days & kind] < rate * weights
            rates.append(rate)
        offset[days] = np.log(rates[0] / rates[1])
    return wanted, offset


def _prior(design: Design, asked: Asked, doubt: np.ndarray) -> tuple[Prior, list[str]]:
    question, spread, freedom, floor = asked.question, np.zeros(design.width), {}, {}
    members: dict[str, np.ndarray] = {}

    def tag(name: str, columns: slice, kind: str, least: float = -np.inf) -> None:
        members.setdefault(name, np.zeros(design.width, np.bool_))[columns] = True
        freedom[name], floor[name] = FREEDOM.get(kind, FREEDOM["other"]), least

    for term in design.terms:
        columns, is_bias = design.columns(term), bool(term.trace and term.trace.untrusted)
        spread[columns] = asked.prior_scale * term.spreads[question]
        if is_bias:
            spread[columns] *= doubt if term.by_type else doubt.max(initial=1.0)
        elif not term.is_fixed:
            name = f"{term.fact.name}, {term.trace and term.trace.name}, {term.by_type}"
            tag(name, columns, "own" if term.tags else "alone")
        for name in term.tags:
            tag(name, columns, name)
        # One type may be far unlike the rest: a discount, or one that went to chosen people.
        for action in range(design.types * (term.by_type and (is_bias or question == PAYS))):
            own = slice(
                columns.start + action * term.size, columns.start + (action + 1) * term.size
            )
            tag(f"type {action}", own, "type", 0.0 if is_bias else -np.inf)
    tags = np.array(list(members.values())).reshape(-1, design.width).T
    return Prior(spread, tags, np.array([*freedom.values()]), np.array([*floor.values()])), [
        *members
    ]


class Fitter:
    """`doubt` scales each type's bias: 1 unless its past sending is known to look random."""

    def __init__(self, paths: Paths, readings: Readings, doubt: np.ndarray, asked: Asked) -> None:
        self.paths, self.readings, self.doubt, self.asked = paths, readings, doubt, asked

    def answer(self, terms: Sequence[Term], shape: Shape) -> tuple[Answer, Shape]:
        """With the shape as learnt, if this is the question of converting."""
        question = self.asked.question
        terms = [term for term in terms if question in term.spreads]
        core = Design([term for term in terms if term.entry is None], len(self.doubt))
        data = self._data(core, shape)
        optional = [term for term in terms if term.entry is not None]
        answer = self._fitted(core, data, None, is_last=not optional)
        admitted = self._admitted(optional, answer, data, shape) if optional else []
        if question == CONVERTS:
            shape = self._better_shape(answer, data, shape)
        elif not admitted:
            return answer, shape
        design = Design([*core.terms, *admitted], core.types)
        return self._fitted(design, self._data(design, shape), answer, is_last=True), shape

    def _batches(self, design: Design, shape: Shape) -> Iterator[sparse.csr_array]:
        wanted = self.asked.wanted
        people = np.flatnonzero(wanted.any(axis=1))
        for who in np.array_split(people, len(people) * wanted.shape[1] // 60_000 + 1):
            readings = {name: each[who] for name, each in self.readings.items()}
            yield design.rows(design.days(self.paths[who], readings, wanted[who]), shape)

    def _data(self, design: Design, shape: Shape) -> Data:
        asked = self.asked
        rows = sparse.vstack(list(self._batches(design, shape)), "csr")
        answers, offset = asked.answers[asked.wanted], asked.offset[asked.wanted] + asked.usual
        weights = 1.0 if asked.weights is None else asked.weights[asked.wanted]
        return Data(rows, answers.astype(np.float64), offset, asked.noise, weights)

    def _fitted(self, design: Design, data: Data, before: Answer | None, is_last: bool) -> Answer:
        prior, tags = _prior(design, self.asked, self.doubt)
        mean = np.zeros(design.width)
        is_used = np.bincount(data.rows.indices, minlength=design.width) > 0
        intercept = next(
            design.columns(t) for t in design.terms if (t.fact, t.trace) == (ONE, None)
        )
        is_used[intercept] = True
        if before:
            for term in before.design.terms:
                mean[design.columns(term)] = before.mean[before.design.columns(term)]
        elif len(data.answers) and not data.noise:
            share = (data.answers.sum() + 0.5) / (len(data.answers) + 1)
            mean[intercept] = logit(share) - data.offset.mean()
        used = np.flatnonzero(is_used)
        shifts = np.array([before.shifts.get(tag, 0.0) if before else 0.0 for tag in tags])
        seen = replace(prior, spread=prior.spread[used], tags=prior.tags[used].astype(np.float64))
        posterior = regression.fit(replace(data, rows=data.rows[:, used]), seen, mean[used], shifts)
        if is_last and self.asked.question in (CONVERTS, PAYS):
            # Perhaps no email does anything. Without that thought, noise would be worth mailing for.
            posterior = regression.hedged(posterior, seen, seen.tags[:, tags.index("email")] > 0)
        spread = np.sqrt(prior.variance(posterior.shifts))
        learnt = dict(zip(tags, posterior.shifts, strict=True))
        return Answer(design, self.asked.usual, used, posterior, spread, learnt)

    def _admitted(self, terms: list[Term], core: Answer, data: Data, shape: Shape) -> list[Term]:
        """Those with the most evidence in what the core leaves unexplained, as far as they fit."""
        design = Design(terms, core.design.types)
        _, residual, weights = data.misfit(data.rows @ core.mean)
        slope, bend, at = np.zeros(design.width), np.zeros(design.width), 0
        for rows in self._batches(design, shape):
            these = slice(at, at := at + rows.shape[0])
            slope += rows.T @ residual[these]
            rows.data **= 2
            bend += rows.T @ weights[these]
        merits = []
        for term in design.terms:
            columns = design.columns(term)
            shift = sum(core.shifts.get(tag, 0.0) for tag in term.tags)
            variance = term.spreads[self.asked.question] ** 2 * np.exp(shift)
            # It may also be one that is far larger than expected.
            evidence = max(
                _log_bayes_factor(slope[columns], bend[columns], variance * scale) - handicap
                for scale, handicap in ((1, 0), (9, 1.5), (81, 3))
            )
            # One that the data can hardly move is not worth its time.
            if evidence > 1 or np.log1p(bend[columns] * variance).sum() > _WORTH_FITTING:
                merits.append((evidence, int((bend[columns] > 0).sum()), term))
        admitted, room = [], MOST_COLUMNS - len(core.used)
        for evidence, width, term in sorted(merits, key=lambda each: -each[0]):
            if evidence > (term.entry or 0) and 0 < width <= room:
                admitted.append(term)
                room -= width
        return admitted[:MOST_OPTIONAL_TERMS]

    def _better_shape(self, answer: Answer, data: Data, shape: Shape) -> Shape:
        """One Gauss-Newton step, which allows for the coefficients' following it."""
        predicted, place = data.rows @ answer.mean, logit(np.array(shape))
        _, residual, weights = data.misfit(predicted)
        nudged = (Shape(*expit(place + _NUDGE * way)) for way in np.eye(len(shape)))
        moves = np.stack([self._data(answer.design, each).rows @ answer.mean for each in nudged], 1)
        moves = (moves - predicted[:, None]) / _NUDGE
        shared = answer.posterior.root.T @ (data.rows.T @ (moves * weights[:, None]))[answer.used]
        bend = (moves.T * weights) @ moves - shared.T @ shared + np.eye(2) / _SHAPE_SPREAD**2
        step = np.linalg.solve(bend, moves.T @ residual).clip(-2, 2)
        return Shape(*map(float, expit(place + step)))


def _log_bayes_factor(slope: np.ndarray, bend: np.ndarray, variance: float) -> float:
    return float((slope**2 / (bend + 1 / variance) - np.log1p(bend * variance)).sum() / 2)
