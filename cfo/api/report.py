"""Provide `cfo report`, which puts all that a workspace has found into one HTML file."""

from cfo.base.errors import require
from cfo.base.files.bucket import Location, located
from cfo.base.files.tables import atomically
from cfo.report.findings import Findings, for_the_report
from cfo.report.lab_findings import potential, standings
from cfo.report.page import render
from cfo.report.wording import answer as campaign_words
from cfo.report.wording import lab as lab_words
from cfo.store.results import ReportResult
from cfo.store.workspace import Place


def write_report(out: Place = "report.html", *, workspace: Place | None = None) -> ReportResult:
    """Write one HTML file that covers whatever the workspace holds."""
    path = html_path(out)
    return report_on(for_the_report(workspace), path)


def html_path(out: Place) -> Location:
    path = located(out)
    require(
        path.suffix.lower() in (".html", ".htm"), f"{path}: the report's name must end in .html."
    )
    return path


def report_on(found: Findings, path: Location) -> ReportResult:
    answer, lab = campaign_words.sentences(found), dict[str, str]()
    if found.has_lab and not found.world_is_stale:  # Its answers are set against "today".
        lab = lab_words.sentences(found, potential(found), standings(found))
    page, charts = render(found, answer, lab)
    with atomically(path) as partial:
        partial.write_text(page, encoding="utf-8")
    return ReportResult(path, charts, answer | lab)
