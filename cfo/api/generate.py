"""cfo generate."""

from dataclasses import dataclass
from pathlib import Path

from cfo.mdp.table import WorldSource, read_world
from cfo.sim.demo_world import demo_world
from cfo.sim.generate import EVENTS_FILE, write_logs
from cfo.store.workspace import Place


@dataclass(frozen=True)
class GenerateResult:
    file: Path
    consumers: int
    events: int


def generate(
    folder: Place,
    consumers: int,
    *,
    world: WorldSource | None = None,
    seed: int = 0,
    send_rate: float | None = None,
) -> GenerateResult:
    """Write synthetic logs of a world. Each type is sent on `send_rate` of the days (0.1)."""
    chosen = demo_world() if world is None else read_world(world)
    if send_rate is None:
        send_rate = min(0.1, 1 / chosen.layout.shape[1])
    events = write_logs(chosen, Path(folder), consumers, seed, send_rate)
    return GenerateResult(Path(folder) / EVENTS_FILE, consumers, events)
