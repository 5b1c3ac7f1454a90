"""`cfo generate` writes synthetic logs, either from a transition table or from one of the synthetic firms."""

from pathlib import Path

from cfo.base.errors import require
from cfo.base.settings.text import CONFIG_NAME
from cfo.demonstration.firm_logs import write_firm, write_whole_list
from cfo.mdp.table import WorldSource, read_world
from cfo.sim.demo_world import demo_world
from cfo.sim.generate import EVENTS_FILE, write_logs
from cfo.store.results import GenerateResult
from cfo.store.workspace import Place


def generate(
    folder: Place,
    consumers: int,
    *,
    world: WorldSource | None = None,
    seed: int = 0,
    send_rate: float | None = None,
    firm: bool = False,
    shopify: bool = False,
    drip: bool = False,
    programme: bool = False,
) -> GenerateResult:
    """Write synthetic logs of a world. Each type is sent on `send_rate` of the days (0.1).

    With `firm`, they are the exports of a firm that sent at random, and the result's `file` is their
    cfo.toml. With `drip`, they are those of the demo's shop. With `shopify`, they are either firm's as
    Shopify and Klaviyo export them, with no cfo.toml yet. With `programme`, they are half a year
    of a shop's campaigns and flows to a list of `consumers`, also with no cfo.toml.
    """
    if firm or shopify or drip or programme:
        require(
            world is None and send_rate is None,
            "A synthetic firm has its own world and sending. Drop --world and --send-rate.",
        )
        if programme:
            require(not (firm or drip), "--programme is a firm of its own. Drop --firm and --drip.")
            rows = write_whole_list(Path(folder), consumers, seed, shopify=shopify)
        else:
            rows, _ = write_firm(Path(folder), consumers, seed, drip=drip, shopify=shopify)
        return GenerateResult(Path(folder) / CONFIG_NAME, consumers, rows)
    chosen = demo_world() if world is None else read_world(world)
    events = write_logs(chosen, Path(folder), consumers, seed, send_rate)
    return GenerateResult(Path(folder) / EVENTS_FILE, consumers, events)
