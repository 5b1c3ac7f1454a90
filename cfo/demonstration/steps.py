"""What the demo does, step by step."""

import datetime
import shutil
from collections.abc import Callable

from cfo.api.calibrate import calibrate
from cfo.api.campaign import decide, deciding, evaluate
from cfo.api.generate import GenerateResult
from cfo.api.plan import plan
from cfo.api.report import report_on
from cfo.api.simulate import simulate
from cfo.base.errors import require
from cfo.base.progress import doing
from cfo.base.settings.text import CONFIG_NAME
from cfo.calibration.trust import SELDOM
from cfo.demonstration import warm_up
from cfo.demonstration.mailer import local_mailer
from cfo.demonstration.rehearsal import rehearse
from cfo.demonstration.result import DemoResult
from cfo.etl.ingest import ingest_files
from cfo.live.deciding.decide import DecideResult
from cfo.live.delivery.request import Request, RunResult
from cfo.live.delivery.run import Run
from cfo.report.findings import read_findings
from cfo.sim.firms.trial_shop import FIRM, HISTORY_DAYS
from cfo.sim.firms.truth import playbook_reward, true_reward
from cfo.sim.generate import write_firm
from cfo.store import notes
from cfo.store.workspace import Place, Workspace

DAILY_SIGNUPS, CAMPAIGN_DAYS, RACED_CONSUMERS, SEED = 1_200, 21, 100_000, 0


def _emptied(workspace: Place | None) -> Workspace:
    place = Workspace(workspace)
    with place.open(write=True) as store:
        was_demo = notes.IS_DEMO.read(store)
        require(
            was_demo or not notes.LOGS.read(store),
            f"{place.folder} holds your own logs. Give the demo another folder with --workspace.",
        )
        if was_demo:
            store.clear()
    shutil.rmtree(place.folder / "demo-logs", ignore_errors=True)
    return place


class Story:
    """The firm's past is read and planned from, and then its weeks of campaign pass."""

    def __init__(self, place: Workspace, seed: int, wait_for_planner: Callable[[], object]) -> None:
        self.place, self.logs = place, place.folder / "demo-logs"
        days = HISTORY_DAYS + CAMPAIGN_DAYS + 2
        self.rows, self.firm = write_firm(self.logs, DAILY_SIGNUPS * days, seed, days)
        with doing("Reading its logs"):
            self.ingested = ingest_files(place, [self.logs], demo=True)
        with doing("Planning (the first time, this also compiles code)"):
            wait_for_planner()
            self.planned = plan(workspace=place.folder)
        with doing(f"Letting {CAMPAIGN_DAYS} days of campaign pass"):
            self._rehearse()

    def _rehearse(self) -> None:
        firm = self.firm
        with self.place.open(write=True) as store:
            campaign = deciding(store)
            for _ in range(CAMPAIGN_DAYS):
                firm.sign_up()
                firm.live(rehearse(campaign, firm.date, *firm.reachable()))
        firm.sign_up()
        firm.export(self.logs)
        ingest_files(self.place, [self.logs], demo=True)

    def truth(self) -> dict[str, float]:
        """What each policy really earns per sign-up, which only a synthetic firm can say."""
        return {
            "none": true_reward(FIRM, 0 * FIRM.drip_schedule),
            "drip": true_reward(FIRM, FIRM.drip_schedule),
            "playbook": playbook_reward(FIRM, self.planned.playbook),
        }

    def go_live(self) -> tuple[DecideResult, RunResult]:
        """One more day goes by a send list, and the next through a mailer."""
        firm, folder = self.firm, self.place.folder
        decided = decide(firm.date, folder / "sends.csv", algo="playbook", workspace=folder)
        firm.live(decided.sends)
        firm.sign_up()
        firm.export(self.logs)
        now = datetime.datetime.combine(firm.date, datetime.time(20), datetime.UTC)
        request = Request(
            [str(self.logs)], folder, now, "playbook", 0, False, None, False, None, True
        )
        with local_mailer() as mailer:
            with (self.logs / CONFIG_NAME).open("a", encoding="utf-8") as file:
                file.write(mailer.settings)
            delivered = Run(request).result()
        assert delivered.accepted == mailer.emails
        return decided, delivered


def run_demo(workspace: Place | None, wait_for_planner: Callable[[], object]) -> DemoResult:
    story = Story(_emptied(workspace), SEED, wait_for_planner)
    folder = story.place.folder
    with doing("Handing the last day's emails to a mailer on this machine"):
        decided, delivered = story.go_live()
    with doing("Comparing the groups, and running the paper's lab"):
        evaluated = evaluate(workspace=folder)
        calibrated = calibrate(12, min_support=SELDOM, workspace=folder)
        simulated = simulate(warm_up.ALGOS, consumers=RACED_CONSUMERS, seeds=4, workspace=folder)
    with doing("Drawing the report"):
        reported = report_on(read_findings(folder, evaluated), folder / "report.html")
    return DemoResult(
        GenerateResult(story.logs / CONFIG_NAME, story.ingested.consumers, story.rows),
        story.ingested,
        calibrated,
        simulated,
        reported,
        story.planned,
        evaluated,
        decided,
        CAMPAIGN_DAYS,
        delivered,
        story.truth(),
    )
