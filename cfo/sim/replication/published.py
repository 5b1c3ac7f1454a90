"""Hold the figures that Iyengar and Singal published (arXiv 2401.06710), to be shown beside cfo's.

Their data is private, so other logs will not give these numbers, and nothing is fitted to them. A
figure that the paper only draws is left out.
"""

# By model: out-of-sample AUC and log-loss, from Table 1.
MODEL_SCORES = {
    1: (0.66, 0.0589),
    2: (0.79, 0.0542),
    3: (0.70, 0.0566),
    4: (0.86, 0.0503),
    5: (0.80, 0.0499),
    6: (0.88, 0.0465),
    7: (0.85, 0.0476),
    8: (0.93, 0.0422),
    9: (0.88, 0.0433),
    10: (0.94, 0.0417),
    11: (0.90, 0.0414),
    12: (0.96, 0.0376),
}

# In hundredths, for beta0 from 4 to 19 and for epsilon from 0 to 0.1.
_BY_PRIOR = {
    "ts": (27, 28, 27, 27, 27, 27, 28, 28, 28, 28, 28, 28, 28, 28, 28, 28),
    "mfabl": (49, 55, 59, 62, 64, 64, 63, 66, 65, 64, 66, 64, 66, 63, 63, 64),
    "pmfabl": (82, 80, 81, 81, 82, 81, 82, 81, 81, 82, 81, 81, 81, 82, 81, 81),
}
_BY_EPSILON = {
    "mfabl": (65, 64, 63, 61, 61, 60, 61, 59, 57, 57, 56),
    "pmfabl": (82, 81, 80, 80, 79, 78, 77, 75, 75, 74, 73),
}

# By study and label: the performance ratio.
RATIOS = {
    "learners": {"ts": 0.27, "mfabl": 0.64, "pmfabl": 0.81, "psrl": 0.14},
    "long_run": {"ts": 0.27, "mfabl": 0.77, "pmfabl": 0.88, "psrl": 0.63},
    "coarse_states": {
        "psrl sees=7 resolve_every=10": 0.16,
        "psrl sees=7 resolve_every=100": 0.16,
        "psrl sees=7 resolve_every=1000": 0.16,
        "psrl sees=10 resolve_every=10": 0.71,
        "psrl sees=10 resolve_every=100": 0.63,
        "psrl sees=10 resolve_every=1000": 0.20,
        "psrl sees=11 resolve_every=10": 0.34,
        "psrl sees=11 resolve_every=100": 0.34,
        "psrl sees=11 resolve_every=1000": 0.34,
        "mfabl sees=7": 0.22,
        "mfabl sees=10": 0.55,
        "mfabl sees=11": 0.31,
        "pmfabl sees=7": 0.75,
        "pmfabl sees=10": 0.78,
        "pmfabl sees=11": 0.82,
    },
    "priors": {
        f"{algo} beta0={beta0}": ratio / 100
        for algo, ratios in _BY_PRIOR.items()
        for beta0, ratio in enumerate(ratios, start=4)
    },
    "epsilon": {
        f"{algo} epsilon={percent / 100}": ratio / 100
        for algo, ratios in _BY_EPSILON.items()
        for percent, ratio in enumerate(ratios)
    },
}

# By study and label: the performance ratios among the first and the last half of the consumers.
PHASES = {
    "shift": {"mfabl": (0.64, 0.52), "pmfabl": (0.81, 0.67)},
    "shift_priors": {
        "mfabl beta0=4": (0.49, 0.39),
        "mfabl beta0=19": (0.64, 0.53),
        "pmfabl beta0=4": (0.82, 0.68),
        "pmfabl beta0=19": (0.81, 0.70),
    },
    "gradual_short": {"mfabl": (0.61, 0.56), "pmfabl": (0.79, 0.71)},
    "gradual_medium": {"mfabl": (0.58, 0.57), "pmfabl": (0.78, 0.73)},
    "gradual_long": {"mfabl": (0.53, 0.58), "pmfabl": (0.75, 0.77)},
}

# By learner: the seconds of one run of 500,000 consumers, without the world's steps.
SECONDS = {"ts": 308.56, "mfabl": 495.66, "pmfabl": 372.81, "psrl": 54_900.0, "qlucb": 105.70}
