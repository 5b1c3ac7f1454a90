"""Define what `cfo.demo()` returns: the result of each command that it ran, and the synthetic shops' truth.

This module loads no library, so that the demo can start compiling before its slow imports.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cfo.campaign.deciding.decide import DecideResult
    from cfo.campaign.delivery.request import RunResult
    from cfo.evidence.results import Evaluation
    from cfo.sim.race import SimulationResult
    from cfo.store.plans import Plan
    from cfo.store.results import CalibrationResult, GenerateResult, IngestResult, ReportResult


@dataclass(frozen=True)
class ProgrammeDemo:
    """This holds the demo's first part, in which a shop holds out its campaigns and flows."""

    workspace: Path  # a folder inside the demo's own workspace
    subscribers: int
    test_days: int  # for which the holdouts ran
    evaluated: Evaluation  # Its `streams` have the attributed and the caused revenue.
    truth: dict[str, float]  # what each stream really adds in a month, for the whole list
    subscriber_worth: float = 0.0  # what its cfo.toml says that an unsubscribe costs


@dataclass(frozen=True)
class DemoResult:
    """This holds the whole demo. All fields but `reported` and `programme` are about the sign-up drip."""

    generated: GenerateResult
    ingested: IngestResult  # of the shop's logs before the audit
    calibrated: CalibrationResult
    simulated: SimulationResult
    reported: ReportResult
    planned: Plan
    evaluated: Evaluation  # at the end of the live test
    decided: DecideResult  # on the first morning of the live test
    campaign_days: int  # for which the live test ran
    delivered: RunResult  # on the last day of the live test
    truth: dict[str, float]  # the true reward per sign-up of "none", "drip" and "playbook"
    audited: Evaluation  # at the end of the audit
    audit_days: int
    programme: ProgrammeDemo
