"""The playbook and the forecasts by every order of a window, and what becomes of a shorter gain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.forecasts.checking import Checked
from cfo.campaign.people.forecasts.forecast import (
    BASELINE,
    SEARCHED,
    Candidates,
    Forecast,
    ForecastInputs,
)
from cfo.campaign.people.planning.blip_fit import BlipFit
from cfo.campaign.people.planning.blips import EACH
from cfo.campaign.people.planning.playbook import PlaybookSearch
from cfo.campaign.people.planning.valuation import Leaf, WindowValuation, schedules_for
from cfo.campaign.people.planning.window_planner import WindowPlanner
from cfo.campaign.people.rules.rules import Rules
from cfo.evidence.estimators.estimate import Estimate


def _features(valuation: WindowValuation, leaves: Sequence[Leaf]) -> np.ndarray:
    written = schedules_for(leaves, valuation.people)[:, None]
    sent = valuation.rules.sent(written, valuation.everyone.outlook)
    return np.asarray(valuation.features(valuation.everyone, sent)[0])


def window_forecast(fit: BlipFit, given: ForecastInputs) -> Forecast:
    """Shrunken blips choose, and plain ones report. A search is valued on people whom it did not see."""
    rules, rng, outcomes = given.options.rules, np.random.default_rng(given.seed), fit.outcomes()
    planner = WindowPlanner(fit.blips(outcomes), rules)
    valuation = WindowValuation(planner, given.firm, fit.paths, rules, given.revenue, rng)
    candidates, everyone = Candidates(valuation, given), valuation.everyone
    logged = fit.logged
    features = {
        n: valuation.features(everyone, each)[0] - logged for n, each in candidates.sent.items()
    }

    def gains_by(coefficients: np.ndarray) -> dict[str, Checked]:
        return {
            n: Checked(float(coefficients[0] @ each), coefficients @ each)
            for n, each in features.items()
        }

    chosen = candidates.best(gains_by(valuation.coefficients))
    valuation.go_by(WindowPlanner(fit.plain_blips(outcomes), rules), rng)
    gains = gains_by(valuation.coefficients)
    if chosen == SEARCHED:
        held_out = []
        for fold in range(tuning.FOLDS):
            valuation.go_by(WindowPlanner(fit.blips(outcomes, fold), rules), rng)
            leaves = PlaybookSearch(valuation, given.options).write(given.most_segments)
            gain = _features(valuation, leaves) - logged - features[BASELINE]
            held_out.append(fit.plain_blips(outcomes, fold).mean @ gain)
        gains[chosen] = replace(
            gains[chosen], value=gains[BASELINE].value + float(np.mean(held_out))
        )
    chosen = chosen if gains[chosen].value > gains[BASELINE].value else BASELINE
    gains |= dict.fromkeys(("playbook", "personal"), gains[chosen])
    gains["logged"] = Checked(0.0, 0 * gains[chosen].draws)
    candidates.sent["personal"] = candidates.sent[chosen]
    return candidates.forecast(chosen, gains, given, None)


def early_and_late(
    fit: BlipFit, playbook: Sequence[Leaf], rules: Rules, seed: int
) -> list[Estimate]:
    """The playbook's gain in purchases over no email: within the horizon, in all, and after the horizon."""
    parts = [
        fit.plain_blips([fit.purchases(each)]) for each in (slice(1), slice(None), slice(1, None))
    ]
    rng = np.random.default_rng(seed)
    valuation = WindowValuation(
        WindowPlanner(parts[0], rules), fit.firm, fit.paths, rules, 0.0, rng
    )
    gain = _features(valuation, playbook) - _features(
        valuation, [Leaf([], 0 * playbook[0].schedule)]
    )
    prices = (
        gain[parts[0].features.family == EACH] @ fit.firm.email[1:]
    )  # They are in each part's mean.
    return [
        Estimate.normal(float(gain @ each.mean - prices), float(np.linalg.norm(gain @ each.root)))
        for each in parts
    ]
