"""What the demo does, step by step."""

import datetime
import shutil
from pathlib import Path

from cfo.api.calibrate import calibrate
from cfo.api.campaign import decide, evaluate
from cfo.api.plan import plan
from cfo.api.report import report_on
from cfo.api.simulate import simulate
from cfo.base.errors import CfoError, require
from cfo.base.progress import doing
from cfo.base.settings.text import CONFIG_NAME
from cfo.calibration.trust import SELDOM
from cfo.campaign.campaign import deciding
from cfo.campaign.delivery.request import Request, RunResult
from cfo.campaign.delivery.run import Run
from cfo.demonstration import warm_up
from cfo.demonstration.firm_logs import write_firm
from cfo.demonstration.firms.drip_shop import FIRM, HISTORY_DAYS, SETTINGS, WINDOW
from cfo.demonstration.firms.truth import playbook_reward, true_reward
from cfo.demonstration.mailer import local_mailer
from cfo.demonstration.rehearsal import rehearse
from cfo.demonstration.result import DemoResult
from cfo.etl.ingest import ingest_files
from cfo.report.findings import for_the_report
from cfo.sim.generate import write_config
from cfo.store import notes
from cfo.store.results import GenerateResult
from cfo.store.storage.folder import FolderStorage
from cfo.store.workspace import Place, Workspace

DAILY_SIGNUPS, RACED_CONSUMERS, SEED = 300, 100_000, 0
TEST_SIZE = 20 * DAILY_SIGNUPS
TEST_DAYS = 20 + WINDOW  # for so many to sign up, and for the last of them to finish their window
_LIVE = f"""
[live]
schedule = "drip"
max_per_type = 1
holdout = 0.05  # the share who get no email
random = 0
test_size = {TEST_SIZE}
"""
_STAYING = "current = 0.475  # the share who go on getting the drip\n"


def _folder_of(place: Workspace) -> Path:
    if not isinstance(place.storage, FolderStorage):
        raise CfoError(
            f"The demo writes its logs and its report into its workspace, so that cannot be {place.name}. "
            "Give it a folder with --workspace."
        )
    return place.storage.folder


def _emptied(workspace: Place | None) -> Workspace:
    place = Workspace(workspace)
    folder = _folder_of(place)
    with place.open(write=True) as store:
        was_demo = notes.IS_DEMO.read(store)
        require(
            was_demo or not notes.LOGS.read(store),
            f"{place.name} holds your own logs. Give the demo another folder with --workspace.",
        )
        if was_demo:
            store.clear()
    shutil.rmtree(folder / "demo-logs", ignore_errors=True)
    return place


class Story:
    """A shop audits its drip, plans from the audit, and tests the playbook."""

    def __init__(self, place: Workspace, seed: int) -> None:
        folder = _folder_of(place)
        self.place, self.logs = place, folder / "demo-logs"
        later_days = 2 * TEST_DAYS + 1
        people = DAILY_SIGNUPS * (HISTORY_DAYS + later_days)
        self.rows, self.firm = write_firm(self.logs, people, seed, drip=True, later_days=later_days)
        write_config(self.logs, SETTINGS + _LIVE)
        with doing("Reading its logs"):
            self.ingested = ingest_files(place, [self.logs], demo=True)
        with doing(f"Auditing its drip for {TEST_DAYS} days"):
            self._pass("audit", TEST_DAYS)
            ingest_files(place, [self.logs], demo=True)
            self.audited = evaluate(workspace=folder)
        with doing("Planning"):
            self.planned = plan(workspace=folder)
        with doing(f"Testing the playbook for {TEST_DAYS} days"):
            write_config(self.logs, SETTINGS + _LIVE + _STAYING)
            self.decided = decide(
                self.firm.date, folder / "sends.csv", algo="playbook", workspace=folder
            )
            self.firm.live(self.decided.sends)
            self._pass("playbook", TEST_DAYS - 1)
        with doing("Handing the last day's emails to a mailer on this machine"):
            self.delivered = self._run()
        with doing("Comparing the groups"):
            self.evaluated = evaluate(workspace=folder)

    def _pass(self, algo: str, days: int) -> None:
        """Up to the sign-ups of the day after."""
        firm = self.firm
        with self.place.open(write=True) as store:
            campaign = deciding(store)
            for _ in range(days):
                firm.sign_up()
                firm.live(rehearse(campaign, algo, firm.date, *firm.reachable()))
        firm.sign_up()
        firm.export(self.logs)

    def _run(self) -> RunResult:
        now = datetime.datetime.combine(self.firm.date, datetime.time(20), datetime.UTC)
        request = Request([str(self.logs)], self.place.storage, now, "playbook", is_demo=True)
        with local_mailer() as mailer:
            write_config(self.logs, SETTINGS + _LIVE + _STAYING + mailer.settings)
            delivered = Run(request).run()
        assert delivered.accepted == mailer.emails
        return delivered

    def truth(self) -> dict[str, float]:
        """What each policy really earns per sign-up, which only a synthetic firm can say."""
        return {
            "none": true_reward(FIRM, 0 * FIRM.drip_schedule),
            "drip": true_reward(FIRM, FIRM.drip_schedule),
            "playbook": playbook_reward(FIRM, self.planned.playbook),
        }


def run_demo(workspace: Place | None) -> DemoResult:
    story = Story(_emptied(workspace), SEED)
    folder = _folder_of(story.place)
    # First, since the lab goes by conversion alone, and would praise the discount in it.
    with doing("Drawing the report"):
        reported = report_on(for_the_report(folder, story.evaluated), folder / "report.html")
    with doing("Running the paper's lab"):
        calibrated = calibrate(12, min_support=SELDOM, workspace=folder)
        simulated = simulate(warm_up.ALGOS, consumers=RACED_CONSUMERS, seeds=4, workspace=folder)
    return DemoResult(
        GenerateResult(story.logs / CONFIG_NAME, story.ingested.consumers, story.rows),
        story.ingested,
        calibrated,
        simulated,
        reported,
        story.planned,
        story.evaluated,
        story.decided,
        TEST_DAYS,
        story.delivered,
        story.truth(),
        story.audited,
        TEST_DAYS,
    )
