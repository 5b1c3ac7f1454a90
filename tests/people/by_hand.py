"""Models whose coefficients are set by hand."""

import numpy as np
import polars as pl
from scipy.special import logit

from cfo.people import features
from cfo.people.design import Design
from cfo.people.features import CONVERTS, LEAVES, OPENS, Shape, Vocabulary
from cfo.people.model import Expectations, Firm, Model
from cfo.people.paths import Paths
from cfo.people.planner import Limits, Planner
from cfo.people.questions import Answer
from cfo.people.regression import Posterior

MONDAY = 4  # 5 January 1970


def planner(horizon, types, logits, chances, limits=None, email=0.0, unsubscribe=0.0, worth=100):
    """`logits` is by (question, fact, trace, by type). What `chances` leaves out never happens."""
    words = Vocabulary(horizon, (), (), range(1, types + 1), MONDAY)
    answers = {}
    for question in range(LEAVES + 1):
        key = lambda t: (question, t.fact.name, t.trace and t.trace.name, t.by_type)  # noqa: B023, E731
        terms = [t for t in features.terms_of(words) if key(t) in logits or not t.trace]
        design = Design(terms, types)
        mean = np.zeros(design.width)
        for term in terms:
            mean[design.columns(term)] = logits.get(key(term), 0)
        posterior = Posterior(mean, np.zeros((design.width, design.width)), np.zeros(0))
        usual = 0 if question == features.PAYS else logit(chances.get(question, 1e-15))
        answers[question] = Answer(design, usual, np.arange(len(mean)), posterior, 0 * mean, {})
    assert CONVERTS in chances
    firm = Firm(types, [], worth, unsubscribe, np.array([0] + [email] * types))
    usual = Expectations((), [], answers[OPENS], answers[features.CLICKS], [], np.eye(4)[0])
    model = Model(firm, words, usual, Shape(0.5, 0.5), answers, worth)
    return Planner(model, limits or Limits.none(horizon, types))


def person(horizon, sent=()):
    paths = Paths.blank(pl.DataFrame(), np.array([MONDAY]), horizon, 0)
    paths.sent[0, : len(sent)], paths.seen[0] = sent, len(sent)
    return paths
