"""Run one learner in one world with one seed.

The compiled loop in loop.py does the steps. This module calls it again and again, and does in the
pauses what needs Python: it lets the learner replan, takes snapshots of its beliefs, reports
progress, and gives the loop larger arrays when it asks for them.
"""

import copy
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cfo.algorithms.learning.learner import NEVER, Learner
from cfo.base.errors import CfoError, require
from cfo.base.kernels.compiler import compile_for
from cfo.base.kernels.rng import new_rng
from cfo.mdp.states import machine_memory
from cfo.mdp.world import Layout
from cfo.sim import loop
from cfo.sim.loop import LoopState, WorldArrays, build_loop
from cfo.sim.world_arrays import with_permuted_actions

DECISIONS_PER_CALL = 2_000_000  # Progress is shown and Ctrl-C is heard only between calls.


@dataclass(frozen=True, eq=False)
class Setup:
    """The runs of one learner share this, whatever their seed."""

    arrays: WorldArrays
    layout: Layout  # as the learner sees it
    consumers: int
    checkpoints: np.ndarray  # rising numbers of consumers, the last of them `consumers`
    arrivals: int = 0  # sign-ups a day, or 0 for one consumer at a time
    permute: bool = False  # whether each seed permutes the actions at the shift
    snapshot_state: int = 0  # a state of the world
    snapshot_at: tuple[int, ...] = ()


@dataclass(frozen=True)
class RunResult:
    converted_at: np.ndarray  # conversions among the consumers up to each checkpoint
    decisions: int
    seconds: float  # of processor time, so that other runs and compiling do not count
    snapshots: dict[int, dict[str, np.ndarray]] = field(default_factory=dict)
    counts: tuple[np.ndarray, np.ndarray] | None = None  # the final beliefs, of the first seed only


class Run:
    """This is a run under way.

    `seed` is the experiment's seed and the run's number. With `interpreted`, the same loop runs as
    plain Python, for tests and debugging.
    """

    def __init__(
        self, setup: Setup, learner: Learner, seed: tuple[int, int], interpreted: bool = False
    ) -> None:
        loop_seed, shift_seed, self._snapshot_seed = np.random.SeedSequence(seed).spawn(3)
        self._is_first = seed[1] == 0
        self.setup = setup
        self.learner = copy.copy(learner)
        self.rng = new_rng(loop_seed)
        self.arrays = setup.arrays
        if setup.permute:
            self.arrays = with_permuted_actions(setup.arrays, np.random.default_rng(shift_seed))
        self.memory = self.learner.start(setup.layout, self.rng)
        self.loop_state = _new_loop_state(setup)
        if interpreted:
            self._advance = build_loop(learner.choose, learner.update, learner.finish)
        else:
            self._advance = compile_for(build_loop, type(learner))
        self._call(stop=0)  # compiles, before the clock starts

    @property
    def clock(self) -> int:
        """Count the consumers so far. With daily arrivals it runs on while the last ones finish."""
        totals, arrivals = self.loop_state.totals, self.setup.arrivals
        return int(totals[loop.TICK] * arrivals if arrivals else totals[loop.RETIRED])

    @property
    def retired(self) -> int:
        return int(self.loop_state.totals[loop.RETIRED])

    def beliefs(self, states: np.ndarray) -> dict[str, np.ndarray]:
        """Return the learner's beliefs, drawn with another generator so that the run is unchanged."""
        return self.learner.beliefs(self.memory, states, new_rng(self._snapshot_seed))

    def complete(self, report: Callable[[float], None] = lambda consumers: None) -> RunResult:
        """Run to the end, and call `report` with the size of each batch of finished consumers."""
        snapshots = {}
        pending_snapshots = sorted(set(self.setup.snapshot_at))
        watched = self.arrays.seen_as[[self.setup.snapshot_state]]
        seconds = 0.0
        next_refresh = 0
        while True:
            while pending_snapshots and self.clock >= pending_snapshots[0]:
                snapshots[pending_snapshots.pop(0)] = self.beliefs(watched)
            if self.retired == self.setup.consumers:
                break
            began = time.thread_time()
            retired_before = self.retired
            if self.clock >= next_refresh:
                wanted_at = self.learner.refresh(self.memory, self.clock, self.rng)
                next_refresh = max(wanted_at, self.clock + 1)
            self._call(stop=min([next_refresh, *pending_snapshots[:1]]))
            seconds += time.thread_time() - began
            report(self.retired - retired_before)
        counts = None
        if self._is_first:
            counts = self.learner.counts(self.memory, new_rng(self._snapshot_seed))
        return RunResult(
            converted_at=self.loop_state.converted_at,
            decisions=int(self.loop_state.totals[loop.DECISIONS]),
            seconds=seconds,
            snapshots=snapshots,
            counts=counts,
        )

    def _call(self, stop: int) -> None:
        most_decisions_per_tick = self.loop_state.paths[..., 0].size
        ticks = max(1, DECISIONS_PER_CALL // most_decisions_per_tick)
        with np.errstate(all="ignore"):  # uncompiled, the generator's wrap-around would warn
            status = self._advance(self.arrays, self.loop_state, self.memory, self.rng, stop, ticks)
        if status == loop.ILLEGAL_ACTION:
            raise CfoError(
                f"The learner '{self.learner.name}' chose an action that its state does not have. "
                "Its choose() must return a number from 0 to n_actions - 1."
            )
        if status != loop.PAUSED:
            self.loop_state = _grown(self.loop_state, status)


def _new_loop_state(setup: Setup) -> LoopState:
    horizon = setup.layout.space.funnel.horizon if setup.layout.space else 0
    return LoopState(
        consumers=setup.consumers,
        arrivals=setup.arrivals,
        wait=horizon if setup.arrivals else 0,
        slots=np.zeros(1, loop.SLOT),
        paths=np.zeros((1, horizon or 8, 2), np.uint32),  # An edge list's paths grow as needed.
        totals=np.zeros(len(loop.TOTALS), np.int64),
        checkpoints=np.append(setup.checkpoints, NEVER),
        converted_at=np.zeros(len(setup.checkpoints), np.int64),
    )


def _grown(loop_state: LoopState, status: int) -> LoopState:
    """Double the slots, or the length of the paths, as the loop's `status` asks.

    A ring is doubled by putting two copies of it end to end. Each consumer is then found at their
    number modulo the new size, so nobody has to be moved.
    """
    require(
        16 * loop_state.paths.nbytes < machine_memory(),
        "Too many consumers are in the funnel at once for this machine. Lower --arrivals.",
    )
    if status == loop.NEEDS_STEPS:
        return loop_state._replace(paths=np.tile(loop_state.paths, (1, 2, 1)))
    return loop_state._replace(
        slots=np.tile(loop_state.slots, 2), paths=np.tile(loop_state.paths, (2, 1, 1))
    )
