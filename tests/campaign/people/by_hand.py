"""Build planners whose coefficients are set by hand, so that a test can work out the answer."""

import numpy as np
import polars as pl
from scipy.special import logit

from cfo.campaign.people.features import terms as features
from cfo.campaign.people.features.adstock import Carryover
from cfo.campaign.people.features.design import Design
from cfo.campaign.people.features.paths import Paths
from cfo.campaign.people.features.terms import CONVERTS, LEAVES, OPENS, FeatureSpace
from cfo.campaign.people.model.fitting import Regression
from cfo.campaign.people.model.joint import ExpectedResponses, Firm, Model
from cfo.campaign.people.model.laplace import Posterior
from cfo.campaign.people.planning.planner import Planner

MONDAY = 4  # 5 January 1970


def planner(horizon, types, logits, chances, rules=None, email=0.0, unsubscribe=0.0, worth=100):
    """Return a planner with these coefficients, and no uncertainty about them.

    `logits` is keyed by (target, covariate's name, adstock's name, whether it goes by type).
    `chances` has each target's usual chance, and a target that it leaves out never happens. `worth`
    is that of a sale.
    """
    space = FeatureSpace(horizon, (), (), range(1, types + 1), MONDAY)
    regressions = {}
    for target in range(LEAVES + 1):
        key = lambda t: (target, t.covariate.name, t.adstock and t.adstock.name, t.by_type)  # noqa: B023, E731
        terms = [t for t in features.terms_of(space) if key(t) in logits or not t.adstock]
        design = Design(terms, types)
        mean = np.zeros(design.width)
        for term in terms:
            mean[design.columns(term)] = logits.get(key(term), 0)
        posterior = Posterior(mean, np.zeros((design.width, design.width)), np.zeros(0))
        usual = 0 if target == features.PAYS else logit(chances.get(target, 1e-15))
        regressions[target] = Regression(
            design, usual, np.arange(len(mean)), posterior, 0 * mean, {}
        )
    assert CONVERTS in chances
    firm = Firm(types, [], worth, unsubscribe, np.array([0] + [email] * types))
    usual = ExpectedResponses(
        (), [], regressions[OPENS], regressions[features.CLICKS], [], np.eye(4)[0]
    )
    model = Model(firm, space, usual, Carryover(0.5, 0.5), regressions, worth)
    return Planner(model, rules)


def person(horizon, sent=()):
    """Return the path of someone who signed up on a Monday, and has had these actions since."""
    paths = Paths.blank(pl.DataFrame(), np.array([MONDAY]), horizon, 0)
    paths.sent[0, : len(sent)], paths.seen[0] = sent, len(sent)
    return paths
