"""What the demo returns. It loads no library, so that the demo can begin compiling first."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cfo.campaign.deciding.decide import DecideResult
    from cfo.campaign.delivery.request import RunResult
    from cfo.evidence.results import Evaluation
    from cfo.sim.race import SimulationResult
    from cfo.store.plans import Plan
    from cfo.store.results import CalibrationResult, GenerateResult, IngestResult, ReportResult


@dataclass(frozen=True)
class DemoResult:
    generated: GenerateResult
    ingested: IngestResult  # the firm's past
    calibrated: CalibrationResult
    simulated: SimulationResult
    reported: ReportResult
    planned: Plan
    evaluated: Evaluation
    decided: DecideResult  # the first morning of the live test
    campaign_days: int  # of the live test
    delivered: RunResult  # the last day
    truth: dict[str, float]  # the reward per sign-up of some of the plan's policies
    audited: Evaluation  # when the audit ended
    audit_days: int
