"""This helper makes Thompson sampling's choices from a fixed seed.

Run as a script it prints their digest, so that a test can compare another processor's draws.
"""

import hashlib

import numba
import numpy as np

from cfo.base.kernels.rng import new_rng
from cfo.base.kernels.sampling import belief_table, thompson


@numba.njit
def choices(table, rng, size):
    chosen = np.empty(size, np.int64)
    for at in range(size):
        chosen[at] = thompson(table, 0, table.shape[1], rng)
    return chosen


def digest():
    rng = new_rng(5)
    table = belief_table(np.array([[1.0, 2, 3, 1, 40]]), np.array([[9.0, 9, 30, 12, 300]]))
    chosen = choices(table, rng, 100_000)
    return hashlib.sha256(
        chosen.tobytes() + rng.normals.tobytes() + rng.slack.tobytes()
    ).hexdigest()


if __name__ == "__main__":
    print(digest())
