"""The second part of the demo: a synthetic shop audits its sign-up drip, and tests a better one.

In the audit, each email of the drip goes to a random half of the people. `cfo plan` then writes a
playbook, which is a new calendar of emails, and a live test compares that with the drip. To pass months
in seconds, most mornings are rehearsed (see rehearsal.py). One goes through `decide`, and one through `run`.
"""

import datetime
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfo.api.campaign import decide, evaluate
from cfo.api.plan import plan
from cfo.base.progress import doing
from cfo.base.settings.text import CONFIG_NAME
from cfo.campaign.campaign import deciding
from cfo.campaign.deciding.decide import DecideResult
from cfo.campaign.delivery.request import Request, RunResult
from cfo.campaign.delivery.run import Run
from cfo.demonstration.firm_logs import write_firm
from cfo.demonstration.firms.drip_shop import FIRM, HISTORY_DAYS, SETTINGS, WINDOW
from cfo.demonstration.firms.exporting import ExportingFirm
from cfo.demonstration.firms.truth import playbook_reward, true_reward
from cfo.demonstration.mailer import local_mailer
from cfo.demonstration.rehearsal import rehearse
from cfo.etl.ingest import ingest_files
from cfo.evidence.results import Evaluation
from cfo.sim.generate import write_config
from cfo.store.plans import Plan
from cfo.store.results import GenerateResult, IngestResult
from cfo.store.workspace import Workspace

DAILY_SIGNUPS = 300
_ENROLMENT_DAYS = 20  # on which the people of a test sign up
TEST_SIZE = _ENROLMENT_DAYS * DAILY_SIGNUPS
TEST_DAYS = _ENROLMENT_DAYS + WINDOW  # until the last of them have had their whole window to order
_AUDIT_SETTINGS = f"""{SETTINGS}
[live]
schedule = "drip"
max_per_type = 1
holdout = 0.05  # the share who get no email
random = 0
test_size = {TEST_SIZE}
"""
_TEST_SETTINGS = f"{_AUDIT_SETTINGS}current = 0.475  # the share who go on getting the drip\n"
_EVENING = datetime.time(20)  # by when all of the last day's emails are due


@dataclass(frozen=True)
class DripStory:
    """This holds the result of each step. `DemoResult` says what the fields mean."""

    generated: GenerateResult
    ingested: IngestResult
    audited: Evaluation
    planned: Plan
    decided: DecideResult
    delivered: RunResult
    evaluated: Evaluation
    truth: dict[str, float]


def run_drip(folder: Path, logs: Path, seed: int) -> DripStory:
    """Run the audit, the plan and the live test in the workspace `folder`, with the shop's `logs`."""
    workspace = Workspace(folder)
    later_days = 2 * TEST_DAYS + 1  # the audit, the live test, and the day that is really delivered
    signups = DAILY_SIGNUPS * (HISTORY_DAYS + later_days)
    with doing("Reading the logs of a shop with a sign-up drip"):
        rows, firm = write_firm(logs, signups, seed, drip=True, later_days=later_days)
        write_config(logs, _AUDIT_SETTINGS)
        ingested = ingest_files(workspace, [logs], demo=True)
    with doing(f"Auditing its drip for {TEST_DAYS} days"):
        _pass_days(workspace, firm, logs, "audit", TEST_DAYS)
        ingest_files(workspace, [logs], demo=True)
        audited = evaluate(workspace=folder)
    with doing("Planning a better drip"):
        planned = plan(workspace=folder)
    with doing(f"Testing it for {TEST_DAYS} days"):
        write_config(logs, _TEST_SETTINGS)
        decided = decide(firm.date, folder / "sends.csv", algo="playbook", workspace=folder)
        firm.live(decided.sends)
        _pass_days(workspace, firm, logs, "playbook", TEST_DAYS - 1)
    with doing("Handing the last day's emails to a pretend mailer"):
        delivered = _deliver(workspace, logs, firm.date)
    with doing("Comparing the groups"):
        evaluated = evaluate(workspace=folder)
    return DripStory(
        generated=GenerateResult(logs / CONFIG_NAME, ingested.consumers, rows),
        ingested=ingested,
        audited=audited,
        planned=planned,
        decided=decided,
        delivered=delivered,
        evaluated=evaluated,
        truth=_true_rewards(planned),
    )


def _pass_days(workspace: Workspace, firm: ExportingFirm, logs: Path, algo: str, days: int) -> None:
    """Let `algo` choose the emails for so many days. Export those days and the next day's sign-ups."""
    with workspace.open(write=True) as store:
        campaign = deciding(store)
        for _ in range(days):
            firm.sign_up()
            people, emails = firm.reachable()
            firm.live(rehearse(campaign, algo, firm.date, people, emails))
    firm.sign_up()
    firm.export(logs)


def _deliver(workspace: Workspace, logs: Path, date: datetime.date) -> RunResult:
    """Do a real `cfo run` on the date, against a stand-in for SendGrid on this machine."""
    now = datetime.datetime.combine(date, _EVENING, datetime.UTC)
    request = Request([str(logs)], workspace.storage, now, "playbook", is_demo=True)
    with local_mailer() as mailer:
        write_config(logs, _TEST_SETTINGS + mailer.settings)
        delivered = Run(request).run()
    assert delivered.accepted == mailer.emails
    return delivered


def _true_rewards(planned: Plan) -> dict[str, float]:
    """Return what each policy really earns per sign-up, which only a synthetic firm can say."""
    return {
        "none": true_reward(FIRM, np.zeros_like(FIRM.drip_schedule)),
        "drip": true_reward(FIRM, FIRM.drip_schedule),
        "playbook": playbook_reward(FIRM, planned.playbook),
    }
