"""One run: a learner, a world and a seed."""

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
from cfo.sim.loop import Terrain, Traffic, build_loop
from cfo.sim.terrain import with_permuted_actions

DECISIONS_PER_CALL = 2_000_000  # between calls, the bar moves and Ctrl-C is heard


@dataclass(frozen=True, eq=False)
class Stage:
    """What the runs of one learner share, whatever their seed."""

    terrain: Terrain
    layout: Layout  # as the learner sees it
    consumers: int
    marks: np.ndarray  # rising numbers of consumers, the last of them `consumers`
    arrivals: int = 0
    permute: bool = False
    snapshot_state: int = 0  # a state of the world
    snapshot_at: tuple[int, ...] = ()


@dataclass(frozen=True)
class RunResult:
    converted_at: np.ndarray  # conversions among the consumers up to each mark
    decisions: int
    seconds: float
    snapshots: dict[int, dict[str, np.ndarray]] = field(default_factory=dict)
    counts: tuple[np.ndarray, np.ndarray] | None = None  # the final beliefs, of the first seed only


class Run:
    """A run under way. `interpreted` runs the same loop as plain Python, for tests and debugging."""

    def __init__(
        self, stage: Stage, learner: Learner, seed: tuple[int, int], interpreted: bool = False
    ) -> None:
        stream, shuffle, self._aside = np.random.SeedSequence(seed).spawn(3)
        self._is_first = seed[1] == 0
        self.stage, self.learner, self.rng = stage, copy.copy(learner), new_rng(stream)
        self.terrain = stage.terrain
        if stage.permute:
            self.terrain = with_permuted_actions(stage.terrain, np.random.default_rng(shuffle))
        self.memory = self.learner.start(stage.layout, self.rng)
        self.traffic = _new_traffic(stage)
        if interpreted:
            self._advance = build_loop(learner.choose, learner.update, learner.finish)
        else:
            self._advance = compile_for(build_loop, type(learner))
        self._call(stop=0)  # compiles, before the clock starts

    @property
    def clock(self) -> int:
        """Consumers so far. With daily arrivals it goes on counting while the last ones finish."""
        totals, arrivals = self.traffic.totals, self.stage.arrivals
        return int(totals[loop.TICK] * arrivals if arrivals else totals[loop.RETIRED])

    @property
    def retired(self) -> int:
        return int(self.traffic.totals[loop.RETIRED])

    def beliefs(self, states: np.ndarray) -> dict[str, np.ndarray]:
        """With a generator of its own, so that looking changes nothing."""
        return self.learner.beliefs(self.memory, states, new_rng(self._aside))

    def complete(self, report: Callable[[float], None] = lambda consumers: None) -> RunResult:
        """Run to the end. `report` hears of each batch of finished consumers."""
        stage, snapshots, seconds, due = self.stage, {}, 0.0, 0
        pending = sorted(set(stage.snapshot_at))
        watched = self.terrain.seen_as[[stage.snapshot_state]]
        while True:
            while pending and self.clock >= pending[0]:
                snapshots[pending.pop(0)] = self.beliefs(watched)
            if self.retired == stage.consumers:
                break
            began, before = time.perf_counter(), self.retired
            if self.clock >= due:
                due = max(self.learner.refresh(self.memory, self.clock, self.rng), self.clock + 1)
            self._call(stop=min([due, *pending[:1]]))
            seconds += time.perf_counter() - began
            report(self.retired - before)
        decisions = int(self.traffic.totals[loop.DECISIONS])
        counts = self.learner.counts(self.memory, new_rng(self._aside)) if self._is_first else None
        return RunResult(self.traffic.converted_at, decisions, seconds, snapshots, counts)

    def _call(self, stop: int) -> None:
        ticks = max(1, DECISIONS_PER_CALL // self.traffic.paths[..., 0].size)
        with np.errstate(all="ignore"):  # uncompiled, the generator's wrap-around would warn
            status = self._advance(self.terrain, self.traffic, self.memory, self.rng, stop, ticks)
        if status == loop.ILLEGAL_ACTION:
            raise CfoError(
                f"The learner '{self.learner.name}' chose an action that its state does not have. "
                "Its choose() must return a number from 0 to n_actions - 1."
            )
        if status != loop.PAUSED:
            self.traffic = _grown(self.traffic, status)


def _new_traffic(stage: Stage) -> Traffic:
    horizon = stage.layout.space.funnel.horizon if stage.layout.space else 0
    return Traffic(
        consumers=stage.consumers,
        arrivals=stage.arrivals,
        wait=horizon if stage.arrivals else 0,
        slots=np.zeros(1, loop.SLOT),
        paths=np.zeros((1, horizon or 8, 2), np.uint32),
        totals=np.zeros(len(loop.TOTALS), np.int64),
        marks=np.append(stage.marks, NEVER),
        converted_at=np.zeros(len(stage.marks), np.int64),
    )


def _grown(traffic: Traffic, status: int) -> Traffic:
    """Twice the room. Two copies of a ring, end to end, hold everyone where a larger one does."""
    require(
        16 * traffic.paths.nbytes < machine_memory(),
        "Too many consumers are in the funnel at once for this machine. Lower --arrivals.",
    )
    if status == loop.NEEDS_STEPS:
        return traffic._replace(paths=np.tile(traffic.paths, (1, 2, 1)))
    return traffic._replace(
        slots=np.tile(traffic.slots, 2), paths=np.tile(traffic.paths, (2, 1, 1))
    )
