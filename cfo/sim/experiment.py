"""Describe a simulation experiment as plain data, check it, and prepare each learner's runs.

An experiment is a world, a number of consumers and a number of seeds. It may have a concept shift,
after which consumers follow a second world, and snapshots of the learners' beliefs in one state.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from cfo.algorithms.fixed import Optimal
from cfo.algorithms.learning.beta import BetaLearner
from cfo.algorithms.learning.learner import Learner
from cfo.algorithms.learning.priors import read_priors
from cfo.base.errors import quoted, require, suggest
from cfo.mdp.align import aligned
from cfo.mdp.solve import Solution, solve
from cfo.mdp.world import Layout, World
from cfo.sim.entries import Entry
from cfo.sim.run import Setup
from cfo.sim.world_arrays import world_as_arrays


@dataclass(frozen=True, eq=False)
class Experiment:
    world: World
    consumers: int = 500_000
    seeds: int = 10
    seed: int = 0
    arrivals: int | None = None  # sign-ups a day; without it, consumers come one at a time
    shift_at: int | None = None  # the last consumer before the shift: N1 in the paper
    shift_until: int | None = None  # the consumer with whom a gradual shift is complete: N2
    shift_to: World | None = None  # without it, a shift permutes the actions
    snapshot_at: tuple[int, ...] = ()
    snapshot_state: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, least in (("consumers", 1), ("seeds", 1), ("seed", 0), ("arrivals", 1)):
            value = getattr(self, name)
            fits = value is None or (isinstance(value, int | np.integer) and least <= value < 2**60)
            require(fits, f"--{name} must be a whole number, {least} or more, not {value}.")
        require(
            self.shift_until is None or self.shift_at is not None,
            "--shift-until needs --shift-at, where the shift begins.",
        )
        if self.shift:
            require(
                0 <= self.shift[0] <= self.shift[1] <= self.consumers
                and 0 < sum(self.shift) // 2 < self.consumers,
                f"The shift must lie within the {self.consumers:,} consumers, with --shift-at no "
                "later than --shift-until. Change them or --consumers.",
            )
        require(
            all(0 <= at <= self.consumers for at in self.snapshot_at),
            f"--snapshot-at must be from 0 to the {self.consumers:,} consumers.",
        )
        require(
            self.snapshot_at or not self.snapshot_state, "--snapshot-state needs --snapshot-at."
        )

    @property
    def shift(self) -> tuple[int, int] | None:
        """Return the consumers with whom the shift begins and ends, if there is one."""
        if self.shift_at is None and self.shift_to is None:
            return None
        start = self.consumers // 2 if self.shift_at is None else self.shift_at
        return start, start if self.shift_until is None else self.shift_until

    @cached_property
    def solution(self) -> Solution:
        return solve(self.world)

    @cached_property
    def later_optimum(self) -> float:
        """Return the optimal conversion rate after the shift. Permuting the actions keeps it."""
        return (solve(self.shift_to) if self.shift_to else self.solution).conversion

    @cached_property
    def checkpoints(self) -> np.ndarray:
        """Return the numbers of consumers at which the learning curve is measured.

        They are round numbers on a log scale, every 500 up to 10,000, every twentieth of the run,
        and the middle of a shift.
        """
        points = [
            *(step * 10**power for power in range(1, 12) for step in (1, 2, 3, 5, 7)),
            *range(500, 10_001, 500),
            *(self.consumers * part // 20 for part in range(1, 21)),
            sum(self.shift or ()) // 2,
        ]
        return np.array(sorted({at for at in points if 0 < at <= self.consumers}), np.int64)

    def best_conversions(self) -> np.ndarray:
        """Return the conversions expected of the best policy, up to each checkpoint."""
        start, end = self.shift or (self.consumers, self.consumers)
        # The k-th consumer of a gradual shift follows the second world with the chance k / span.
        span = max(end - start, 1)
        during = np.clip(self.checkpoints - start, 0, end - start).astype(np.float64)
        after = np.maximum(self.checkpoints - end, 0)
        in_second_world = during * (during + 1) / (2 * span) + after
        in_first_world = self.checkpoints - in_second_world
        return in_first_world * self.solution.conversion + in_second_world * self.later_optimum

    @cached_property
    def watched_state(self) -> int:
        """Return the state of the snapshots. Columns left out are as in the likeliest start state."""
        states, start = self.world.layout.states, int(self.world.start.argmax())
        for name in self.snapshot_state:
            require(
                name in states.columns,
                f"--snapshot-state: {quoted(name)} is no state column. {suggest(name, states.columns)}",
            )
        wanted = states.row(start, named=True) | dict(self.snapshot_state)
        same = [pl.col(name).cast(pl.String) == str(value) for name, value in wanted.items()]
        found = states.select(pl.all_horizontal(same).arg_true()).to_series()
        require(
            len(found), "--snapshot-state: no path reaches that state. See `cfo export policy`."
        )
        return int(found[0])

    @cached_property
    def _setup(self) -> Setup:
        second = aligned(self.shift_to, self.world.layout) if self.shift_to else None
        return Setup(
            world_as_arrays(self.world, second, self.shift),
            self.world.layout,
            int(self.consumers),
            self.checkpoints,
            arrivals=int(min(self.arrivals or 0, self.consumers)),
            permute=self.shift is not None and second is None,
            snapshot_state=self.watched_state,
            snapshot_at=self.snapshot_at,
        )

    def prepare(self, entry: Entry) -> tuple[Setup, Learner]:
        """Return the setup as the entry's learner sees it, and that learner ready to run."""
        setup, learner, space = self._setup, entry.learner, self.world.layout.space
        if entry.sees is not None:
            require(space, "--sees needs a world with day, received and opened columns.")
            assert space is not None
            layout = Layout.of_funnel(space.funnel.seen_by(int(entry.sees)))
            assert layout.space is not None
            seen_as = layout.space.find(space.frame).astype(np.uint32)
            setup = replace(setup, layout=layout, arrays=setup.arrays._replace(seen_as=seen_as))
        if isinstance(learner, Optimal):
            learner = replace(learner, q=self.solution.q)
        if isinstance(learner, BetaLearner) and learner.priors is not None:
            learner = replace(learner, priors=read_priors(learner.priors, setup.layout))
        return setup, learner.suited_to(setup.layout)
