"""cfo report."""

from dataclasses import dataclass

from cfo.base.errors import require
from cfo.base.files.bucket import Location, located
from cfo.base.files.tables import atomically
from cfo.report.answer import sentences
from cfo.report.findings import findings
from cfo.report.page import render
from cfo.store.workspace import Place


@dataclass(frozen=True)
class ReportResult:
    file: Location
    charts: int
    answer: dict[str, str]


def write_report(out: Place = "report.html", *, workspace: Place | None = None) -> ReportResult:
    """Write one HTML file that covers whatever the workspace holds."""
    path = located(out)
    require(
        path.suffix.lower() in (".html", ".htm"), f"{path}: the report's name must end in .html."
    )
    found = findings(workspace)
    answer = sentences(found)
    page, charts = render(found, answer)
    with atomically(path) as partial:
        partial.write_text(page, encoding="utf-8")
    return ReportResult(path, charts, dict(answer))
