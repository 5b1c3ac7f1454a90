"""Bound the number of people that the model is fitted on, however long the log is.

People are sampled in four strata: buyers and others, with and without randomised emails. Each
sampled person is weighted by the inverse of their stratum's rate.
"""

from dataclasses import replace

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.paths import Paths


def sampling_rate(people: int, horizon: int, are_buyers: bool, scale: float = 1.0) -> float:
    """Return the share to keep of a stratum of so many people. `scale` enlarges the sample."""
    days = tuning.BUYERS_DAYS if are_buyers else tuning.OTHERS_DAYS
    most = scale * max(days // horizon, tuning.LEAST_SAMPLE)
    return min(most / max(people, 1), 1.0)


def sampled(paths: Paths, rng: np.random.Generator) -> Paths:
    """Draw such a sample from paths that are already in memory."""
    is_randomised = paths.trusted.any(axis=1)
    rates = np.ones(len(paths))
    for group in (is_randomised, ~is_randomised):
        for are_buyers in (True, False):
            stratum = group & (paths.converted == are_buyers)
            rates[stratum] = sampling_rate(int(stratum.sum()), paths.horizon, are_buyers)
    kept = np.flatnonzero(rng.random(len(paths)) < rates)
    return replace(paths, weight=paths.weight / rates)[kept]
