"""Fit the whole model: who converts and pays how much, who opens and clicks, and who leaves.

The fit has two stages. The first predicts opens, clicks and signals from attributes and emails
alone. What people really did, less those predictions, gives the residual covariates that measure
how keen they are. The second stage fits the five regressions of the model with those covariates.

A *target* is what one regression predicts. A *signal* is an event of the firm's own that cfo.toml
names, such as an activation. The *carryover* is how fast an email's effect fades, and how much a repeat
wears out. An *action* is the number of an email type, or 0 for no email.
"""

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
    """This holds the settings that the model is given, and does not learn."""

    types: int  # the number of email types
    signals: Sequence[str]
    conversion: float | None  # its worth; None where each has its own amount
    unsubscribe: float  # the reward of an unsubscribe, so a cost is below 0
    email: np.ndarray  # (action,): the reward of sending it, so a price is below 0
    half_life: float | None = None  # of evidence, in sign-ups
    # If this is set, the reward has a window, and counts more than a first purchase.
    counts_every_order: bool = False

    @property
    def guessed_amount(self) -> float:
        """Return a sale's assumed worth until an order is logged, high enough to make mail worth a try."""
        return max(
            tuning.SALE_IN_UNSUBSCRIBES * abs(self.unsubscribe),
            tuning.SALE_IN_EMAILS * float(np.abs(self.email).max()),
            1.0,
        )

    def amounts(self, paths: Paths) -> np.ndarray:
        """Return the worth of each person's conversion, or NaN if there is none or it is not known."""
        values = paths.amount if self.conversion is None else self.conversion
        return np.where(paths.converted, values, np.nan)


@dataclass(frozen=True)
class ExpectedResponses:
    """This holds the first stage, which predicts responses from attributes and emails alone."""

    attributes: Sequence[Attribute]
    signals: Sequence[str]
    opens: Regression
    clicks: Regression
    of_signals: list[Regression]
    delays: np.ndarray  # the share of the opens that come so many days after their email

    def covariate_values(self, paths: Paths) -> CovariateValues:
        """Return these people's attribute covariates and residual covariates."""
        emailed = (paths.sent > 0) & paths.known
        coded = attribute_values(self.attributes, paths)
        return coded | response_residuals(
            paths,
            self.signals,
            _chances(self.opens, paths, coded, emailed),
            _chances(self.clicks, paths, coded, emailed & (paths.opened != NEVER)),
            [_chances(regression, paths, coded, paths.known) for regression in self.of_signals],
            self.delays,
        )


def _chances(
    regression: Regression, paths: Paths, coded: CovariateValues, wanted: np.ndarray
) -> np.ndarray:
    """Return a regression's chances on the wanted days, and 0 on others, by person and day."""
    chances = np.zeros(wanted.shape)
    rows = regression.design.rows(regression.design.days(paths, coded, wanted), Carryover())
    chances[wanted] = expit(regression.usual + rows @ regression.mean)
    return chances


@dataclass(frozen=True)
class Model:
    """This holds everything that was fitted, which is all that a planner needs."""

    firm: Firm
    space: FeatureSpace
    expectations: ExpectedResponses
    carryover: Carryover
    regressions: dict[int, Regression]  # by target; for `PAYS`, the log of the amount
    amount_scale: float  # the expected amount is this times exp(the predicted log amount)


def _observations(
    paths: Paths, firm: Firm, delays: np.ndarray, uniforms: np.ndarray
) -> list[Observations]:
    """Return the observations of each target, in the order of `TARGETS`, with one for each signal."""

    def observations(
        target: int, among: np.ndarray, has_event: np.ndarray, log_arrived: np.ndarray | float = 0.0
    ) -> Observations:
        most = tuning.CONVERSION_DAYS if target == CONVERTS else tuning.RESPONSE_DAYS
        wanted, offset = thinned(paths, among, has_event, most, uniforms)
        return Observations(
            target=target,
            wanted=wanted,
            response=has_event,
            offset=offset + log_arrived,
            usual=float(logit(_USUAL[target])),
        )

    days = np.arange(paths.horizon)
    known = paths.known
    emailed = (paths.sent > 0) & known
    opened = paths.opened != NEVER
    # Only a share of the opens of a path's latest emails can have come yet. The log of that share is
    # an offset, so that those emails do not pass for unopened. `seen` counts a path's known days.
    age = (paths.seen[:, None] - 1 - days).clip(0, len(delays) - 1)
    log_arrived = np.log(delays.cumsum())[age]
    # An unsubscribe is blamed on the last mail before it, which may not have been one of cfo's.
    before_leaving = (emailed | (paths.background > 0)) & (days <= paths.left[:, None])
    is_blamed = before_leaving & (before_leaving[:, ::-1].cumsum(axis=1)[:, ::-1] == 1)
    return [
        observations(CONVERTS, known, paths.bought),
        _amounts(paths, firm),
        observations(OPENS, emailed, opened, log_arrived),
        observations(CLICKS, emailed & opened, paths.clicked != NEVER),
        observations(LEAVES, emailed, is_blamed),
        *(observations(SIGNALS, known, paths.signals[..., at]) for at in range(len(firm.signals))),
    ]


def _amounts(paths: Paths, firm: Firm) -> Observations:
    """Return the observations of the amount, on a log scale so that one huge order moves little.

    The priors narrow with the spread of the amounts, since an amount that never varies has no
    effects to find.
    """
    amounts = firm.amounts(paths)
    wanted = paths.bought & ~np.isnan(amounts)[:, None]
    paid = amounts[wanted.any(axis=1)]
    logs = np.zeros(len(paths))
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
        target=PAYS,
        wanted=wanted,
        response=response,
        offset=np.zeros(wanted.shape),
        usual=usual,
        noise=variance,
        prior_scale=prior_scale,
    )


def _amount_variance(squares: float, orders: int, firm: Firm) -> float:
    """Return the variance of the log amount, from its sum of squares.

    Unless the settings fix a conversion's worth, 1 is added to that sum, so that a few equal orders
    do not pass for a constant amount.
    """
    if firm.conversion is None:
        squares += 1
    return max(squares / max(orders, 1), 1e-10)


def _fit_amounts(
    fitter: Fitter, terms: list[Term], carryover: Carryover, firm: Firm
) -> tuple[Regression, float]:
    """Return the regression of the amount, and the factor that makes its total match what was paid."""
    paths, observations = fitter.paths, fitter.observations
    buyers = observations.wanted.any(axis=1)
    for _ in range(2):  # The second time, the noise is what the first fit left over.
        regression, _ = fitter.fit(terms, carryover)
        days = regression.design.days(paths, fitter.covariate_values, observations.wanted)
        predicted = regression.usual + regression.design.rows(days, carryover) @ regression.mean
        if not buyers.any():
            return regression, firm.guessed_amount if firm.conversion is None else firm.conversion
        squares = ((observations.response[observations.wanted] - predicted) ** 2).sum()
        noise = _amount_variance(squares, len(predicted), firm)
        fitter = replace(fitter, observations=replace(observations, noise=noise))
    weight = paths.weight[buyers]
    return regression, float(weight @ firm.amounts(paths)[buyers] / (weight @ np.exp(predicted)))


def recency_weights(paths: Paths, half_life: float) -> np.ndarray:
    """Return a weight for each day, with the shape (person, day).

    A day counts half as much once `half_life` more people have signed up.
    """
    start = paths.start - paths.start.min()
    signups = np.bincount(start, paths.weight, start.max() + paths.horizon)
    since = signups.sum() - signups.cumsum()
    return 0.5 ** (since[start[:, None] + np.arange(paths.horizon)] / half_life)


def fit_model(paths: Paths, firm: Firm, today: int, seed: int, confounding: float = 1.0) -> Model:
    """Fit the model on these paths. `today` is in days since 1970.

    `confounding` scales the prior of the bias in sends that were not randomised.
    """
    uniforms = np.random.default_rng(seed).random(paths.sent.shape)
    delays = delay_shares(paths)
    sends = np.bincount(paths.sent.ravel(), minlength=firm.types + 1)[1:]
    # Only the most sent types are allowed to change the effect of a later email.
    most_sent = np.argsort(-sends, kind="stable")[: tuning.MOST_PAIRED] + 1
    attributes = learn_attributes(paths.attributes)
    space = FeatureSpace(
        horizon=paths.horizon,
        attributes=attributes,
        residuals=names_of(firm.signals),
        paired=most_sent.tolist(),
        today=today,
    )
    weights = recency_weights(paths, firm.half_life) if firm.half_life and len(paths) else None
    converts, pays, opens, clicks, leaves, *signals = (
        replace(each, weights=weights) for each in _observations(paths, firm, delays, uniforms)
    )

    def fitter(observations: Observations, values: CovariateValues) -> Fitter:
        return Fitter(paths, values, firm.types, confounding, observations)

    # The first stage has no residual covariates and no optional terms.
    coded = attribute_values(attributes, paths)
    plain = [term for term in terms_of(space._replace(residuals=())) if term.admission is None]

    def fit_first_stage(observations: Observations) -> Regression:
        regression, _ = fitter(observations, coded).fit(plain, Carryover())
        return regression

    of_opens, of_clicks, *of_signals = side_by_side(fit_first_stage, [opens, clicks, *signals])
    expectations = ExpectedResponses(
        attributes=attributes,
        signals=firm.signals,
        opens=of_opens,
        clicks=of_clicks,
        of_signals=of_signals,
        delays=delays,
    )
    batches = paths.batches() or [np.arange(0)]
    parts = list(side_by_side(lambda who: expectations.covariate_values(paths[who]), batches))
    covariate_values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    # Converting is fitted first, since the other regressions take its carryover.
    terms = terms_of(space)
    converting, carryover = fitter(converts, covariate_values).fit(terms, Carryover())
    paying, amount_scale = _fit_amounts(fitter(pays, covariate_values), terms, carryover, firm)

    def fit_response(observations: Observations) -> Regression:
        regression, _ = fitter(observations, covariate_values).fit(terms, carryover)
        return regression

    opening, clicking, leaving = side_by_side(fit_response, [opens, clicks, leaves])
    return Model(
        firm=firm,
        space=space,
        expectations=expectations,
        carryover=carryover,
        regressions={
            CONVERTS: converting,
            PAYS: paying,
            OPENS: opening,
            CLICKS: clicking,
            LEAVES: leaving,
        },
        amount_scale=amount_scale,
    )
