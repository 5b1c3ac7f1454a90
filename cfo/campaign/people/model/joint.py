"""The fitted model: who converts and pays how much, who opens and clicks, and who leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from cfo.base import tuning
from cfo.base.threads import side_by_side
from cfo.campaign.people.features.adstock import Carryover
from cfo.campaign.people.features.attributes import Attribute, learn_attributes
from cfo.campaign.people.features.covariates import CovariateValues, attribute_values
from cfo.campaign.people.features.paths import NEVER, Paths
from cfo.campaign.people.features.residuals import delay_shares, names_of, response_residuals
from cfo.campaign.people.features.terms import (
    CLICKS,
    CONVERTS,
    LEAVES,
    OPENS,
    PAYS,
    SIGNALS,
    FeatureSpace,
    Term,
    terms_of,
)
from cfo.campaign.people.model.fitting import Fitter, Observations, Regression, thinned

_USUAL = dict(zip((CONVERTS, OPENS, CLICKS, LEAVES, SIGNALS), tuning.USUAL_RATES, strict=True))


@dataclass(frozen=True)
class Firm:
    """What the model is told, and does not learn."""

    types: int
    signals: Sequence[str]
    conversion: float | None  # its worth; None where each has its own amount
    unsubscribe: float
    email: np.ndarray  # [action]: the reward of sending it, so a price is below 0
    half_life: float | None = None  # of evidence, in sign-ups
    counts_every_order: bool = False

    @property
    def guessed_amount(self) -> float:
        """Until an order is logged: enough that trying the emails is worth their price."""
        return max(
            tuning.SALE_IN_UNSUBSCRIBES * abs(self.unsubscribe),
            tuning.SALE_IN_EMAILS * float(np.abs(self.email).max()),
            1.0,
        )

    def amounts(self, paths: Paths) -> np.ndarray:
        """What each person's conversion was worth; NaN where there is none, or it is not known."""
        values = paths.amount if self.conversion is None else self.conversion
        return np.where(paths.converted, values, np.nan)


@dataclass(frozen=True)
class ExpectedResponses:
    """What is expected of anyone with the same attributes and emails, whatever they have done."""

    attributes: Sequence[Attribute]
    signals: Sequence[str]
    opens: Regression
    clicks: Regression
    shown: list[Regression]
    delays: np.ndarray

    def covariate_values(self, paths: Paths) -> CovariateValues:
        emailed, who = (paths.sent > 0) & paths.known, attribute_values(self.attributes, paths)
        return who | response_residuals(
            paths,
            self.signals,
            _chances(self.opens, paths, who, emailed),
            _chances(self.clicks, paths, who, emailed & (paths.opened != NEVER)),
            [_chances(regression, paths, who, paths.known) for regression in self.shown],
            self.delays,
        )


def _chances(
    regression: Regression, paths: Paths, who: CovariateValues, wanted: np.ndarray
) -> np.ndarray:
    chances = np.zeros(wanted.shape)
    rows = regression.design.rows(regression.design.days(paths, who, wanted), Carryover())
    chances[wanted] = expit(regression.usual + rows @ regression.mean)
    return chances


@dataclass(frozen=True)
class Model:
    firm: Firm
    space: FeatureSpace
    expectations: ExpectedResponses
    carryover: Carryover
    regressions: dict[int, Regression]  # by target; for `PAYS`, the log of the amount
    amount_scale: float  # from the exponential of that to the expected amount


def _observations(
    paths: Paths, firm: Firm, delays: np.ndarray, uniforms: np.ndarray
) -> list[Observations]:
    """In the order of `TARGETS`, with one for each signal."""

    def observations(
        target: int, among: np.ndarray, yes: np.ndarray, late: object = 0.0
    ) -> Observations:
        most = tuning.CONVERSION_DAYS if target == CONVERTS else tuning.RESPONSE_DAYS
        wanted, offset = thinned(paths, among, yes, most, uniforms)
        return Observations(target, wanted, yes, offset + late, float(logit(_USUAL[target])))

    days, known = np.arange(paths.horizon), paths.known
    emailed, opened = (paths.sent > 0) & known, paths.opened != NEVER
    # Only a share of the opens of a path's latest emails can have come yet.
    arrived = np.log(delays.cumsum())[(paths.seen[:, None] - 1 - days).clip(0, len(delays) - 1)]
    # An unsubscribe answers the last mail before it, which may have been background.
    before_leaving = (emailed | (paths.background > 0)) & (days <= paths.left[:, None])
    is_answered = before_leaving & (before_leaving[:, ::-1].cumsum(axis=1)[:, ::-1] == 1)
    return [
        observations(CONVERTS, known, paths.bought),
        _amounts(paths, firm),
        observations(OPENS, emailed, opened, arrived),
        observations(CLICKS, emailed & opened, paths.clicked != NEVER),
        observations(LEAVES, emailed, is_answered),
        *(observations(SIGNALS, known, paths.signals[..., at]) for at in range(len(firm.signals))),
    ]


def _amounts(paths: Paths, firm: Firm) -> Observations:
    """On a log scale, where one huge order moves little.

    The priors narrow with the amounts' own spread: what never varies depends on nothing.
    """
    amounts = firm.amounts(paths)
    wanted = paths.bought & ~np.isnan(amounts)[:, None]
    paid, logs = amounts[wanted.any(axis=1)], np.zeros(len(paths))
    usual, squares = 0.0, 0.0
    if (paid > 0).any():
        logs = np.log(
            np.nan_to_num(amounts).clip(tuning.SMALLEST_AMOUNT * np.median(paid[paid > 0]))
        )
        usual = float(logs[wanted.any(axis=1)].mean())
        squares = float(((logs[wanted.any(axis=1)] - usual) ** 2).sum())
    variance = _amount_variance(squares, len(paid), firm)
    response = np.broadcast_to(logs[:, None], wanted.shape)
    prior_scale = min(np.sqrt(variance) / tuning.AMOUNT_SD, 1.0)
    return Observations(
        PAYS, wanted, response, np.zeros(wanted.shape), usual, variance, prior_scale
    )


def _amount_variance(squares: float, orders: int, firm: Firm) -> float:
    """Of the log amount. Until there are orders, only a worth that is given is known not to vary."""
    return max((squares + (firm.conversion is None)) / max(orders, 1), 1e-10)


def _fit_amounts(
    fitter: Fitter, terms: list[Term], carryover: Carryover, firm: Firm
) -> tuple[Regression, float]:
    """The regression, and the scale at which its amounts add up to those that were paid."""
    paths, observations = fitter.paths, fitter.observations
    buyers = observations.wanted.any(axis=1)
    for _ in range(2):  # The second time, the noise is what the first fit left over.
        regression = fitter.fit(terms, carryover)[0]
        days = regression.design.days(paths, fitter.covariate_values, observations.wanted)
        predicted = regression.usual + regression.design.rows(days, carryover) @ regression.mean
        if not buyers.any():
            return regression, firm.guessed_amount if firm.conversion is None else firm.conversion
        misses = ((observations.response[observations.wanted] - predicted) ** 2).sum()
        fitter.observations = replace(
            observations, noise=_amount_variance(misses, len(predicted), firm)
        )
    weight = paths.weight[buyers]
    return regression, float(weight @ firm.amounts(paths)[buyers] / (weight @ np.exp(predicted)))


def recency_weights(paths: Paths, half_life: float) -> np.ndarray:
    """[person, day]: a day counts half as much once `half_life` more people have signed up."""
    start = paths.start - paths.start.min()
    signups = np.bincount(start, paths.weight, start.max() + paths.horizon)
    since = signups.sum() - signups.cumsum()
    return 0.5 ** (since[start[:, None] + np.arange(paths.horizon)] / half_life)


def fit_model(paths: Paths, firm: Firm, today: int, seed: int, confounding: float = 1.0) -> Model:
    """`confounding` is as in `Fitter`."""
    uniforms, delays = np.random.default_rng(seed).random(paths.sent.shape), delay_shares(paths)
    sends = np.bincount(paths.sent.ravel(), minlength=firm.types + 1)[1:]
    paired = np.argsort(-sends, kind="stable")[: tuning.MOST_PAIRED] + 1
    attributes = learn_attributes(paths.attributes)
    space = FeatureSpace(paths.horizon, attributes, names_of(firm.signals), paired.tolist(), today)
    weights = recency_weights(paths, firm.half_life) if firm.half_life and len(paths) else None
    converts, pays, opens, clicks, leaves, *shown = (
        replace(each, weights=weights) for each in _observations(paths, firm, delays, uniforms)
    )

    coded = attribute_values(attributes, paths)
    plain = [term for term in terms_of(space._replace(residuals=())) if term.admission is None]
    usual_opens, usual_clicks, *usual_signals = side_by_side(
        lambda observations: Fitter(paths, coded, firm.types, confounding, observations).fit(
            plain, Carryover()
        )[0],
        [opens, clicks, *shown],
    )
    expectations = ExpectedResponses(
        attributes, firm.signals, usual_opens, usual_clicks, usual_signals, delays
    )
    batches = paths.batches() or [np.arange(0)]
    parts = list(side_by_side(lambda who: expectations.covariate_values(paths[who]), batches))
    covariate_values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    terms = terms_of(space)
    converting, carryover = Fitter(paths, covariate_values, firm.types, confounding, converts).fit(
        terms, Carryover()
    )
    paying, scale = _fit_amounts(
        Fitter(paths, covariate_values, firm.types, confounding, pays), terms, carryover, firm
    )
    responses = side_by_side(
        lambda observations: Fitter(
            paths, covariate_values, firm.types, confounding, observations
        ).fit(terms, carryover)[0],
        [opens, clicks, leaves],
    )
    regressions = dict(enumerate([converting, paying, *responses]))
    return Model(firm, space, expectations, carryover, regressions, scale)
