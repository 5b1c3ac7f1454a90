"""cfo demo."""

from pathlib import Path

from cfo.demonstration import warm_up
from cfo.demonstration.result import DemoResult


def demo(*, workspace: str | Path | None = None) -> DemoResult:
    """Run a synthetic firm's campaign and write its report. A later ingest replaces its data."""
    with warm_up.warming_up():
        from cfo.demonstration.steps import run_demo

        return run_demo(workspace)
