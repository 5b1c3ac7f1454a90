"""Turn `--algo`, the learners' settings and `--sweep` into the entries of an experiment.

An entry is one learner with one value of each setting. It becomes one row of the results.
"""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from cfo.algorithms.fixed import Optimal
from cfo.algorithms.learning.learner import Learner, option
from cfo.algorithms.registry import LEARNERS
from cfo.base.errors import CfoError, listing, quoted, require, suggest

SEES = "sees"  # a setting of every learner: the model whose state it sees


@dataclass(frozen=True)
class Entry:
    label: str  # unique in the experiment, such as "pmfabl epsilon=0.05"
    learner: Learner
    sees: int | None  # the model whose state the learner sees, or None for the world's whole state
    swept: dict[str, Any]  # its values of the settings that are swept


def choose_learners(algos: Sequence[str | Learner]) -> list[Learner]:
    learners: list[Learner] = []
    for algo in algos:
        if isinstance(algo, Learner):
            learners.append(algo)
            continue
        require(isinstance(algo, str), "A learner is a name, or an instance of a cfo.Learner.")
        for name in LEARNERS if algo.lower() == "all" else algo.lower().split(","):
            require(
                name in LEARNERS,
                f"--algo {quoted(name)} is not a learner. {suggest(name, [*LEARNERS, 'all'])}",
            )
            if LEARNERS[name]() not in learners:
                learners.append(LEARNERS[name]())
    require(learners, "Name at least one learner with --algo.")
    return learners


def settings_of(learner: Learner) -> list[str]:
    return [] if isinstance(learner, Optimal) else [*(f.name for f in fields(learner)), SEES]


def check_settings(learners: Sequence[Learner], names: Sequence[str]) -> None:
    """Refuse a setting that no chosen learner has, since it would silently do nothing."""
    offered = list(dict.fromkeys(name for learner in learners for name in settings_of(learner)))
    for name in names:
        if name not in offered:
            owners = [key for key, kind in LEARNERS.items() if name in settings_of(kind())]
            belongs = f" It belongs to {listing(owners)}." if owners else ""
            raise CfoError(
                f"{option(name)} is not a setting of {listing(each.name for each in learners)}."
                f"{belongs} The settings here are: {listing(map(option, offered), 20) or 'none'}."
            )


def build_entries(
    algos: Sequence[str | Learner], settings: Mapping[str, Any], sweep: Mapping[str, Sequence[Any]]
) -> list[Entry]:
    """Return an entry for each learner and each combination of the swept settings that it has."""
    learners = choose_learners(algos)
    check_settings(learners, [*settings, *sweep])
    for name, values in sweep.items():
        require(len(values) and name != "priors", f"--sweep {name} needs a list of numbers.")
        require(name not in settings, f"Give either {option(name)} or --sweep {name}, not both.")
    entries: list[Entry] = []
    times_used: Counter[str] = Counter()
    for learner in learners:
        own = settings_of(learner)
        names = [name for name in sweep if name in own]
        for values in itertools.product(*(dict.fromkeys(sweep[name]) for name in names)):
            swept = dict(zip(names, values, strict=True))
            chosen = {name: value for name, value in settings.items() if name in own} | swept
            sees = chosen.pop(SEES, None)
            require(
                sees in (None, *range(7, 13)), f"--sees must be a model from 7 to 12, not {sees}."
            )
            label = " ".join([learner.name, *(f"{name}={value}" for name, value in swept.items())])
            times_used[label] += 1
            if times_used[label] > 1:
                label += f" #{times_used[label]}"
            entries.append(Entry(label, replace(learner, **chosen), sees, swept))
    return entries
