"""List the simulation experiments of Iyengar and Singal's paper, as plain data.

Each has the paper's number of consumers, since a performance ratio depends strongly on it. The
default size saves time on seeds alone: the paper has 100 for everything.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from cfo.mdp.world import World
from cfo.sim.entries import Entry, build_entries
from cfo.sim.experiment import Experiment

PAPER_SEEDS = 100
BENCHMARKS = ("ts", "psrl", "qlucb")  # what the paper compares its two learners with
PROPOSED = ("mfabl", "pmfabl")
FIVE_LEARNERS = ("ts", "mfabl", "pmfabl", "psrl", "qlucb")
COARSE_MODELS = (7, 10, 11)
RESOLVE_EVERY = (10, 100, 1000)


@dataclass(frozen=True)
class Study:
    """A study is one of the paper's experiments, which any world can be put through."""

    name: str
    title: str
    learners: tuple[str, ...]
    consumers: int
    seeds: int
    sweep: Mapping[str, Sequence[float]] = field(default_factory=dict)
    shift: tuple[int, int] | None = None  # the consumers with whom a concept shift begins and ends
    snapshot_at: tuple[int, ...] = ()

    def entries(self) -> list[Entry]:
        return build_entries(self.learners, {}, self.sweep)

    def experiment(self, world: World, seed: int) -> Experiment:
        shift_at, shift_until = self.shift or (None, None)
        return Experiment(
            world,
            consumers=self.consumers,
            seeds=self.seeds,
            seed=seed,
            shift_at=shift_at,
            shift_until=shift_until,
            snapshot_at=self.snapshot_at,
        )


# A seed draws the permutation of a shift. So all shifts have the same seeds, and can be compared.
_SHIFT_SEEDS = 3
_ABRUPT = (500_000, 500_000)


def _gradual_shift(name: str, start: int, end: int) -> Study:
    title = f"A gradual shift: {start:,} to {end:,}"
    return Study(name, title, PROPOSED, consumers=1_000_000, seeds=_SHIFT_SEEDS, shift=(start, end))


STUDIES = (
    Study("learners", "The five learners", FIVE_LEARNERS, consumers=500_000, seeds=6),
    Study(
        "beliefs",
        "pMFABL's beliefs in the first state",
        ("pmfabl",),
        consumers=25_000,
        seeds=1,
        snapshot_at=(0, 1000, 25_000),
    ),
    Study(
        "long_run",
        "Three million consumers",
        ("ts", "mfabl", "pmfabl", "psrl"),
        consumers=3_000_000,
        seeds=1,
    ),
    Study(
        "shift",
        "An abrupt shift",
        FIVE_LEARNERS,
        consumers=1_000_000,
        seeds=_SHIFT_SEEDS,
        shift=_ABRUPT,
    ),
    Study(
        "shift_priors",
        "An abrupt shift under two other priors",
        PROPOSED,
        consumers=1_000_000,
        seeds=_SHIFT_SEEDS,
        sweep={"beta0": (4, 19)},
        shift=_ABRUPT,
    ),
    _gradual_shift("gradual_short", 400_000, 600_000),
    _gradual_shift("gradual_medium", 250_000, 750_000),
    _gradual_shift("gradual_long", 1, 1_000_000),
    Study(
        "coarse_states",
        "Learners that see a coarser state",
        ("psrl", *PROPOSED),
        consumers=500_000,
        seeds=1,
        sweep={"sees": COARSE_MODELS, "resolve_every": RESOLVE_EVERY},
    ),
    Study(
        "priors",
        "Sensitivity to the prior",
        ("ts", *PROPOSED),
        consumers=500_000,
        seeds=1,
        sweep={"beta0": tuple(range(4, 20))},
    ),
    Study(
        "epsilon",
        "Sensitivity to ε",
        PROPOSED,
        consumers=500_000,
        seeds=1,
        sweep={"epsilon": tuple(percent / 100 for percent in range(11))},
    ),
)


def studies_with(seeds: int | None) -> list[Study]:
    """Return the studies with so many seeds each, or with their own. Beliefs are of one seed."""
    if seeds is None:
        return list(STUDIES)
    return [study if study.snapshot_at else replace(study, seeds=seeds) for study in STUDIES]
