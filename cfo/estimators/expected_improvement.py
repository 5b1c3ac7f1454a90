"""Expected improvement (Jones, Schonlau and Welch, 1998): what learning the sign of a gain is worth.

For a normal gain with mean m and standard deviation s, it is m Phi(m / s) + s phi(m / s).
"""

import numpy as np
from scipy.special import ndtr


def expected_improvement(mean: np.ndarray, standard_deviation: np.ndarray) -> np.ndarray:
    z = mean / standard_deviation.clip(1e-150)
    density = np.exp(-(z.clip(-40, 40) ** 2) / 2) / np.sqrt(2 * np.pi)
    return np.asarray(mean * ndtr(z) + standard_deviation * density)
