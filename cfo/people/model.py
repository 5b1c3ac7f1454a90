"""The fitted model: who converts and pays how much, who opens and clicks, and who leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from cfo.base.threads import side_by_side
from cfo.people import features
from cfo.people.attributes import Attribute, learn_attributes
from cfo.people.features import (
    CLICKS,
    CONVERTS,
    LEAVES,
    OPENS,
    PAYS,
    SIGNALS,
    Readings,
    Shape,
    Vocabulary,
    attribute_readings,
)
from cfo.people.paths import NEVER, Paths
from cfo.people.questions import Answer, Asked, Fitter, thinned
from cfo.people.surprises import DELAYS, delay_shares, names_of, surprises_of

MOST_DAYS = {CONVERTS: 120_000, OPENS: 24_000, CLICKS: 16_000, LEAVES: 24_000, SIGNALS: 24_000}
_USUAL = {CONVERTS: 0.005, OPENS: 0.3, CLICKS: 0.1, LEAVES: 0.003, SIGNALS: 0.02}
# Posterior chances that no email does anything, from 3 in 4: Bayes factors of 1.5 and 3.
_MOST_DOUBT = {CONVERTS: 2 / 3, PAYS: 1 / 2}
_USUAL_AMOUNT_SD = 0.4  # of log amounts: what the priors of features.py are written for


@dataclass(frozen=True)
class Firm:
    """What the model is told, and does not learn."""

    types: int
    signals: Sequence[str]
    conversion: float | None  # its worth; None where each has its own amount
    unsubscribe: float
    email: np.ndarray  # [action]: the reward of sending it, so a price is below 0
    half_life: float | None = None  # of evidence, in sign-ups

    @property
    def guessed_amount(self) -> float:
        """Until an order is logged: enough that trying the emails is worth their price."""
        return max(5 * abs(self.unsubscribe), 1000 * float(np.abs(self.email).max()), 1.0)

    def amounts(self, paths: Paths) -> np.ndarray:
        """What each person's conversion was worth; NaN where there is none, or it is not known."""
        worth = paths.amount if self.conversion is None else self.conversion
        return np.where(paths.converted, worth, np.nan)


@dataclass(frozen=True)
class Expectations:
    """What is expected of anyone with the same attributes and emails, whatever they have done."""

    attributes: Sequence[Attribute]
    signals: Sequence[str]
    opens: Answer
    clicks: Answer
    shown: list[Answer]
    delays: np.ndarray

    def readings(self, paths: Paths) -> Readings:
        emailed, who = (paths.sent > 0) & paths.known, attribute_readings(self.attributes, paths)
        return who | surprises_of(
            paths,
            self.signals,
            _chances(self.opens, paths, who, emailed),
            _chances(self.clicks, paths, who, emailed & (paths.opened != NEVER)),
            [_chances(answer, paths, who, paths.known) for answer in self.shown],
            self.delays,
        )


def _chances(answer: Answer, paths: Paths, who: Readings, wanted: np.ndarray) -> np.ndarray:
    chances = np.zeros(wanted.shape)
    rows = answer.design.rows(answer.design.days(paths, who, wanted), Shape())
    chances[wanted] = expit(answer.usual + rows @ answer.mean)
    return chances


@dataclass(frozen=True)
class Model:
    firm: Firm
    words: Vocabulary
    expectations: Expectations
    shape: Shape
    answers: dict[int, Answer]  # by question; for `PAYS`, the log of the amount
    amount_scale: float  # from the exponential of that to the expected amount

    @property
    def email_works(self) -> bool:
        """Whether the log favours some email's changing orders, or their amounts."""
        return any(map(self._shows_an_effect, _MOST_DOUBT))

    def _shows_an_effect(self, question: int) -> bool:
        return self.answers[question].posterior.null_probability < _MOST_DOUBT[question]

    def decided(self) -> "Model":
        """Without the hedge that no email changes orders, once the log speaks against it."""
        answer = self.answers[CONVERTS]
        mean = answer.posterior.mean_unless_null
        if mean is None or not self._shows_an_effect(CONVERTS):
            return self
        answer = replace(answer, posterior=replace(answer.posterior, mean=mean))
        return replace(self, answers=self.answers | {CONVERTS: answer})


def _questions(paths: Paths, firm: Firm, delays: np.ndarray, luck: np.ndarray) -> list[Asked]:
    """In the order of `QUESTIONS`, with one for each signal."""

    def asked(question: int, among: np.ndarray, yes: np.ndarray, late: object = 0.0) -> Asked:
        wanted, offset = thinned(paths, among, yes, MOST_DAYS[question], luck)
        return Asked(question, wanted, yes, offset + late, float(logit(_USUAL[question])))

    days, known = np.arange(paths.horizon), paths.known
    emailed, opened = (paths.sent > 0) & known, paths.opened != NEVER
    # Only a share of the opens of a path's latest emails can have come yet.
    arrived = np.log(delays.cumsum())[(paths.seen[:, None] - 1 - days).clip(0, DELAYS - 1)]
    before_leaving = emailed & (days <= paths.left[:, None])
    last_straw = before_leaving & (before_leaving[:, ::-1].cumsum(axis=1)[:, ::-1] == 1)
    return [
        asked(CONVERTS, known, paths.bought),
        _amounts(paths, firm),
        asked(OPENS, emailed, opened, arrived),
        asked(CLICKS, emailed & opened, paths.clicked != NEVER),
        asked(LEAVES, emailed, last_straw),
        *(asked(SIGNALS, known, paths.signals[..., at]) for at in range(len(firm.signals))),
    ]


def _amounts(paths: Paths, firm: Firm) -> Asked:
    """On a log scale, where one huge order moves little.

    The priors narrow with the amounts' own spread: what never varies depends on nothing.
    """
    amounts = firm.amounts(paths)
    wanted = paths.bought & ~np.isnan(amounts)[:, None]
    paid, logs = amounts[wanted.any(axis=1)], np.zeros(len(paths))
    usual, squares = 0.0, 0.0
    if (paid > 0).any():
        logs = np.log(np.nan_to_num(amounts).clip(np.median(paid[paid > 0]) / 20))
        usual = float(logs[wanted.any(axis=1)].mean())
        squares = float(((logs[wanted.any(axis=1)] - usual) ** 2).sum())
    variance = _amount_variance(squares, len(paid), firm)
    answers = np.broadcast_to(logs[:, None], wanted.shape)
    prior_scale = min(np.sqrt(variance) / _USUAL_AMOUNT_SD, 1.0)
    return Asked(PAYS, wanted, answers, np.zeros(wanted.shape), usual, variance, prior_scale)


def _amount_variance(squares: float, orders: int, firm: Firm) -> float:
    """Of the log amount. Until there are orders, only a worth that is given is known not to vary."""
    return max((squares + (firm.conversion is None)) / max(orders, 1), 1e-10)


def _fit_amounts(
    fitter: Fitter, terms: list[features.Term], shape: Shape, firm: Firm
) -> tuple[Answer, float]:
    """The answer, and the scale at which its amounts add up to those that were paid."""
    paths, asked = fitter.paths, fitter.asked
    buyers = asked.wanted.any(axis=1)
    for _ in range(2):  # The second time, the noise is what the first fit left over.
        answer = fitter.answer(terms, shape)[0]
        days = answer.design.days(paths, fitter.readings, asked.wanted)
        predicted = answer.usual + answer.design.rows(days, shape) @ answer.mean
        if not buyers.any():
            return answer, firm.guessed_amount if firm.conversion is None else firm.conversion
        misses = ((asked.answers[asked.wanted] - predicted) ** 2).sum()
        fitter.asked = replace(asked, noise=_amount_variance(misses, len(predicted), firm))
    weight = paths.weight[buyers]
    return answer, float(weight @ firm.amounts(paths)[buyers] / (weight @ np.exp(predicted)))


def recency_weights(paths: Paths, half_life: float) -> np.ndarray:
    """[person, day]: a day counts half as much once `half_life` more people have signed up."""
    start = paths.start - paths.start.min()
    signups = np.bincount(start, paths.weight, start.max() + paths.horizon)
    since = signups.sum() - signups.cumsum()
    return 0.5 ** (since[start[:, None] + np.arange(paths.horizon)] / half_life)


def fit_model(
    paths: Paths, firm: Firm, today: int, seed: int, doubt: np.ndarray | None = None
) -> Model:
    """`doubt` is as in `Fitter`."""
    doubt = np.ones(firm.types) if doubt is None else doubt
    luck, delays = np.random.default_rng(seed).random(paths.sent.shape), delay_shares(paths)
    sends = np.bincount(paths.sent.ravel(), minlength=firm.types + 1)[1:]
    paired = np.argsort(-sends, kind="stable")[: features.MOST_PAIRED] + 1
    attributes = learn_attributes(paths.attributes)
    words = Vocabulary(paths.horizon, attributes, names_of(firm.signals), paired.tolist(), today)
    weights = recency_weights(paths, firm.half_life) if firm.half_life and len(paths) else None
    converts, pays, opens, clicks, leaves, *shown = (
        replace(each, weights=weights) for each in _questions(paths, firm, delays, luck)
    )

    coded = attribute_readings(attributes, paths)
    plain = [term for term in features.terms_of(words._replace(surprises=())) if term.entry is None]
    usual_opens, usual_clicks, *usual_signals = side_by_side(
        lambda asked: Fitter(paths, coded, doubt, asked).answer(plain, Shape())[0],
        [opens, clicks, *shown],
    )
    expectations = Expectations(
        attributes, firm.signals, usual_opens, usual_clicks, usual_signals, delays
    )
    batches = paths.batches() or [np.arange(0)]
    parts = list(side_by_side(lambda who: expectations.readings(paths[who]), batches))
    readings = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    terms = features.terms_of(words)
    converting, shape = Fitter(paths, readings, doubt, converts).answer(terms, Shape())
    paying, scale = _fit_amounts(Fitter(paths, readings, doubt, pays), terms, shape, firm)
    responses = side_by_side(
        lambda asked: Fitter(paths, readings, doubt, asked).answer(terms, shape)[0],
        [opens, clicks, leaves],
    )
    answers = dict(enumerate([converting, paying, *responses]))
    return Model(firm, words, expectations, shape, answers, scale)
