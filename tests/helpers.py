import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import cfo
from cfo.mdp.funnel import Funnel
from cfo.mdp.world import Layout, World

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")
WORLDS = ["early", "late", "rugged", "rare", "patternless"]
HEADER = ["consumer_id", "timestamp", "event", "email_type", "message_id"]
COMMAND = [sys.executable, "-m", "cfo"]


def reference(world):
    return json.loads((SHARED / "worlds/reference.json").read_text())[world]


def write(path, content):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def write_log(path, rows, header=HEADER):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with Path(path).open("w", newline="", encoding="utf-8") as file:
        padded = [[*row, *[""] * (len(header) - len(row))] for row in rows]
        csv.writer(file, lineterminator="\n").writerows([header, *padded])


def days_of(rows, config="", name="one"):
    """Ingest rows into a workspace of their own."""
    write_log(f"{name}/events.csv", rows)
    write(f"{name}/cfo.toml", config)
    result = cfo.ingest(name, workspace=f"{name}-work")
    assert result.rows_read == len(rows) == result.rows_used + sum(result.left_out.values())
    return cfo.table("days", workspace=f"{name}-work"), result


def run_cfo(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )


def two_step_world(unsubscribe=0.0):
    """Day 1: 'pitch' converts 0.2, 'teach' 0 but is opened half the time.

    Day 2: 'pitch' converts 0.9 after an opened 'teach', else 0.05. Nothing else converts.
    So teaching first gives 0.5 * 0.9 + 0.5 * 0.05 = 0.475, and pitching 0.2 + 0.8 * 0.05 = 0.24.
    """
    layout = Layout.of_funnel(Funnel(("pitch", "teach"), (), 2, unsubscribes=bool(unsubscribe)))
    day, taught = (layout.states[name].to_numpy() for name in ("day", "opened_teach"))
    chances = np.zeros((*layout.shape, 5))
    chances[:, 1, 3] = np.where(day == 1, 0.2, np.where(taught, 0.9, 0.05))
    chances[:, 2, 1] = 0.5
    chances[:, 1, 4] = unsubscribe
    chances[..., 0] = 1 - chances.sum(axis=2)
    return World.of_outcomes(layout, chances)


def edge_world(text, start="start - s 1"):
    rows = [part.split() for part in f"{start}; {text}".split(";")]
    return cfo.read_world(
        pl.DataFrame(rows, ["state", "action", "next_state", "probability"], orient="row")
    )


def looping_world():
    """V(warm) = 0.6. Nurturing gives V(cold) = 0.9 V(cold) + 0.08 * 0.6 = 0.48, above a pitch's 0.1."""
    return edge_world(
        "cold nurture cold 0.9; cold nurture warm 0.08; cold nurture quit 0.02;"
        "cold pitch converted 0.1; cold pitch quit 0.9;"
        "warm close converted 0.6; warm close quit 0.4",
        start="start - cold 0.75; start - warm 0.25",
    )


def places_holding(text, folder="cfo-work"):
    """The files that have the text in their bytes or, being Parquet, in a value."""

    def content(file):
        unpacked = str(pl.read_parquet(file).rows()) if file.suffix == ".parquet" else ""
        return file.read_bytes().lower() + unpacked.lower().encode()

    files = [file for file in Path(folder).rglob("*") if file.is_file()]
    return [str(file) for file in files if text.lower().encode() in content(file)]
