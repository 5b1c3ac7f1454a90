"""cfo demo."""

from pathlib import Path

from cfo.api import warm_up
from cfo.api.demo_result import DemoResult


def demo(*, workspace: str | Path | None = None) -> DemoResult:
    """Run a synthetic firm's campaign and write its report. A later ingest replaces its data."""
    with warm_up.warming_up() as wait_for_planner:
        from cfo.api.demo_steps import run_demo  # takes seconds, which the other core now uses

        return run_demo(workspace, wait_for_planner)
