"""Print the commands' results. `show` finds a result's printer by the name of its class."""

import json
from typing import Any

from cfo.base.formatting import plain
from cfo.report.terminal import (
    calibration,
    campaign,
    delivery,
    evaluation,
    logs,
    plan,
    programme,
    reproduction,
    simulation,
    status,
)
from cfo.report.terminal.screen import say


def _reported(result: Any) -> None:
    from cfo.report.wording.answer import QUESTIONS

    for key, text in result.answer.items():
        say(QUESTIONS.get(key, key), style="bold")
        say(f"  {text}")
    charts = "one chart" if result.charts == 1 else f"{result.charts} charts"
    say(f"Wrote the report, with {charts}, to {result.file}")


_PRINTERS = {
    "ReportResult": _reported,
    "GenerateResult": logs.generated,
    "InitResult": logs.initialised,
    "IngestResult": logs.ingested,
    "EraseResult": logs.erased,
    "CopyResult": logs.copied,
    "Status": status.shown,
    "ExportResult": logs.exported,
    "CalibrationResult": calibration.calibrated,
    "SimulationResult": simulation.simulated,
    "Reproduction": reproduction.reproduced,
    "Plan": plan.planned,
    "DecideResult": campaign.decided,
    "RunResult": delivery.ran,
    "HoldoutsResult": programme.kept,
    "ForgetResult": campaign.forgot,
    "Explanation": campaign.explained,
    "Evaluation": evaluation.evaluated,
}


def show(result: Any, as_json: bool = False) -> None:
    if as_json:
        print(json.dumps(plain(result)))
    else:
        _PRINTERS[type(result).__name__](result)
