"""Helpers that the benchmarks share."""

import importlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def row(*cells: object) -> None:
    """A line of a Markdown table."""
    texts = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(texts) + " |", flush=True)


def run_python(*arguments: object) -> tuple[float, float, str]:
    """Seconds, peak memory in GiB and output of a new Python process."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True
    )
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return time.perf_counter() - began, usage.ru_maxrss / 2**20, output


def run_cfo(*arguments: object) -> tuple[float, float, dict]:
    seconds, peak, output = run_python("-m", "cfo", *arguments, "--json")
    return seconds, peak, json.loads(output)


def outside_module(file: Path) -> ModuleType:
    """Load a simulator that is no part of this project."""
    sys.path.insert(0, str(file.parent))
    return importlib.import_module(file.stem)
