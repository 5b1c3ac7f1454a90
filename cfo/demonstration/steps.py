"""Run the whole demo: the two synthetic shops, one report on both, and then the paper's lab.

programme_story.py measures a shop's campaigns and flows, and drip_story.py improves another shop's
sign-up drip. The demo's workspace is the second shop's, and the first has a workspace inside it.
"""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from cfo.api.calibrate import calibrate
from cfo.api.report import report_on
from cfo.api.simulate import simulate
from cfo.base.errors import CfoError, require
from cfo.base.progress import doing, log
from cfo.calibration.trust import SELDOM
from cfo.campaign.measuring.phrases import UNSUBSCRIBES_RISE
from cfo.demonstration import warm_up
from cfo.demonstration.drip_story import TEST_DAYS, run_drip
from cfo.demonstration.programme_story import run_programme
from cfo.demonstration.result import DemoResult
from cfo.evidence.results import Evaluation
from cfo.report.findings import for_the_report
from cfo.store import notes
from cfo.store.results import ReportResult
from cfo.store.storage.folder import FolderStorage
from cfo.store.workspace import Place, Workspace

SEED = 0
_LAB_MODEL = 12  # the fullest of the paper's twelve models of behaviour
_SIMULATED_CONSUMERS = 100_000
# These are folders in the demo's workspace.
_DRIP_LOGS = "demo-logs"
_PROGRAMME_WORKSPACE = "demo-programme"


def run_demo(workspace: Place | None) -> DemoResult:
    folder = _emptied_folder(Workspace(workspace))
    with _without_warnings():
        return _run_in(folder)


def _run_in(folder: Path) -> DemoResult:
    with doing("Holding out a shop's campaigns and flows"):
        programme = run_programme(folder / _PROGRAMME_WORKSPACE, SEED)
    drip = run_drip(folder, folder / _DRIP_LOGS, SEED)
    # The report comes before the lab, which goes by conversion alone and so would praise the discount.
    with doing("Drawing the report"):
        reported = _report_on_both(folder, programme.evaluated, drip.evaluated)
    with doing("Running the paper's lab"):
        calibrated = calibrate(_LAB_MODEL, min_support=SELDOM, workspace=folder)
        simulated = simulate(
            warm_up.ALGOS, consumers=_SIMULATED_CONSUMERS, seeds=4, workspace=folder
        )
    return DemoResult(
        generated=drip.generated,
        ingested=drip.ingested,
        calibrated=calibrated,
        simulated=simulated,
        reported=reported,
        planned=drip.planned,
        evaluated=drip.evaluated,
        decided=drip.decided,
        campaign_days=TEST_DAYS,
        delivered=drip.delivered,
        truth=drip.truth,
        audited=drip.audited,
        audit_days=TEST_DAYS,
        programme=programme,
    )


def _emptied_folder(workspace: Workspace) -> Path:
    """Return the workspace's folder, cleared of an earlier demo. Refuse one with the user's own logs."""
    if not isinstance(workspace.storage, FolderStorage):
        raise CfoError(
            "The demo writes its logs and its report into its workspace, so that cannot be "
            f"{workspace.name}. Give it a folder with --workspace."
        )
    folder = workspace.storage.folder
    inner = folder / _PROGRAMME_WORKSPACE
    _clear_unless_real(workspace)
    if inner.exists():
        _clear_unless_real(Workspace(inner))
    shutil.rmtree(inner, ignore_errors=True)
    shutil.rmtree(folder / _DRIP_LOGS, ignore_errors=True)
    return folder


def _clear_unless_real(workspace: Workspace) -> None:
    with workspace.open(write=True) as store:
        was_demo = notes.IS_DEMO.read(store)
        require(
            was_demo or not notes.LOGS.read(store),
            f"{workspace.name} holds your own logs. Give the demo another folder with --workspace.",
        )
        if was_demo:
            store.clear()


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Keep warnings about the synthetic shops off the terminal, where they would precede the story.

    The report shows those that bear on its figures.
    """

    def is_below_warning(record: logging.LogRecord) -> bool:
        return record.levelno < logging.WARNING

    log.addFilter(is_below_warning)
    try:
        yield
    finally:
        log.removeFilter(is_below_warning)


def _report_on_both(folder: Path, programme: Evaluation, drip: Evaluation) -> ReportResult:
    """Write the drip shop's report, with the other shop's streams at its top."""
    # The first shop's logs begin too shortly before its holdouts to tell who is dormant.
    streams = [replace(stream, segments=[]) for stream in programme.streams]
    # The report lists rises in unsubscribes under the drip. The streams' advice already names theirs.
    doubts = [text for text in programme.warnings if not text.startswith(UNSUBSCRIBES_RISE)]
    both = replace(drip, streams=streams, warnings=doubts + drip.warnings)
    return report_on(for_the_report(folder, both), folder / "report.html")
