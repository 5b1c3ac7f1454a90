"""`cfo demo` starts here. It begins compiling in the background, and only then imports the rest."""

from pathlib import Path

from cfo.demonstration import warm_up
from cfo.demonstration.result import DemoResult


def demo(*, workspace: str | Path | None = None) -> DemoResult:
    """Measure a synthetic shop's campaigns and flows, improve another's drip, and write the report.

    A later ingest into the same workspace replaces the demo's data.
    """
    with warm_up.warming_up():
        from cfo.demonstration.steps import run_demo

        return run_demo(workspace)
