"""What the demo does, step by step."""

import shutil
from collections.abc import Callable

from cfo.api.calibrate import calibrate
from cfo.api.campaign import decide, deciding, evaluate
from cfo.api.generate import GenerateResult
from cfo.api.plan import plan
from cfo.api.report import report_on
from cfo.api.simulate import simulate
from cfo.base.errors import require
from cfo.base.settings.text import CONFIG_NAME
from cfo.calibration.trust import SELDOM
from cfo.demonstration import warm_up
from cfo.demonstration.rehearsal import rehearse
from cfo.demonstration.result import DemoResult
from cfo.etl.ingest import ingest_files
from cfo.report.findings import read_findings
from cfo.sim.firms.trial_shop import HISTORY_DAYS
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


def run_demo(workspace: Place | None, wait_for_planner: Callable[[], object]) -> DemoResult:
    place = _emptied(workspace)
    folder, logs, days = place.folder, place.folder / "demo-logs", HISTORY_DAYS + CAMPAIGN_DAYS + 1
    rows, firm = write_firm(logs, DAILY_SIGNUPS * days, SEED, days)
    ingested = ingest_files(place, [logs], demo=True)
    wait_for_planner()
    planned = plan(workspace=folder)
    with place.open(write=True) as store:
        campaign = deciding(store)
        for _ in range(CAMPAIGN_DAYS):
            firm.sign_up()
            firm.live(rehearse(campaign, firm.date, *firm.reachable()))
    firm.sign_up()
    firm.export(logs)
    ingest_files(place, [logs], demo=True)
    decided = decide(firm.date, folder / "sends.csv", algo="playbook", workspace=folder)
    evaluated = evaluate(workspace=folder)
    calibrated = calibrate(12, min_support=SELDOM, workspace=folder)
    simulated = simulate(warm_up.ALGOS, consumers=RACED_CONSUMERS, seeds=4, workspace=folder)
    reported = report_on(read_findings(folder, evaluated), folder / "report.html")
    generated = GenerateResult(logs / CONFIG_NAME, ingested.consumers, rows)
    return DemoResult(
        generated,
        ingested,
        calibrated,
        simulated,
        reported,
        planned,
        evaluated,
        decided,
        CAMPAIGN_DAYS,
    )
