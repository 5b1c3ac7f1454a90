"""How many people the model is fitted on, however long the log is."""

from dataclasses import replace

import numpy as np

from cfo.base import tuning
from cfo.campaign.people.features.paths import Paths


def sampling_rate(people: int, horizon: int, are_buyers: bool, scale: float = 1.0) -> float:
    """The share to keep of a stratum of so many."""
    days = tuning.BUYERS_DAYS if are_buyers else tuning.OTHERS_DAYS
    most = scale * max(days // horizon, tuning.LEAST_SAMPLE)
    return min(most / max(people, 1), 1.0)


def sampled(paths: Paths, rng: np.random.Generator) -> Paths:
    """The same sample from paths that are in memory already."""
    is_own, rates = paths.trusted.any(axis=1), np.ones(len(paths))
    for era in (is_own, ~is_own):
        for are_buyers in (True, False):
            stratum = era & (paths.converted == are_buyers)
            rates[stratum] = sampling_rate(int(stratum.sum()), paths.horizon, are_buyers)
    kept = np.flatnonzero(rng.random(len(paths)) < rates)
    return replace(paths, weight=paths.weight / rates)[kept]
