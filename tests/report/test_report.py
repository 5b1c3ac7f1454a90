import shutil
from pathlib import Path

import polars as pl
import pytest

import cfo
from benchmarks.outside_world import OutsideWorld
from cfo.mdp.table import world_table
from cfo.report.best_policy import commonest_actions, worth
from cfo.report.lab_findings import overtakes
from tests.helpers import two_step_world, write_log

pytestmark = pytest.mark.xdist_group("learners")
CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


def test_the_commonest_actions_and_each_types_worth_by_hand():
    world = cfo.read_world(world_table(two_step_world()).with_columns(support=10 * pl.col("day")))
    assert commonest_actions(world, 0).select("day", "segment", "action", "support").rows() == [
        (1, "Unengaged", "teach", 10),
        (2, "Openers", "pitch", 20),
        (2, "Unengaged", "pitch", 20),
    ]
    assert dict(worth(world, 0).rows()) == pytest.approx({"pitch": 0.475, "teach": 0.475 - 0.24})


def test_overtaking_must_last_and_be_clear():
    curve = pl.DataFrame(
        {"consumers": [10, 20, 30, 40, 50], "pr": [0.9, 0.1, 0.35, 0.5, 0.6], "pr_sd": 0.1}
    )
    assert (overtakes(curve, 0.3, seeds=4), overtakes(curve, 0.55, seeds=4)) == (40, None)


def test_a_bare_workspace_names_the_next_command_and_not_the_lab():
    write_log(
        "logs/a.csv",
        [
            ["a", "2025-01-01", "signup"],
            ["a", "2025-01-01", "convert"],
            ["b", "2025-01-01", "signup"],
        ],
    )
    cfo.ingest("logs")
    assert (
        cfo.write_report()
        .answer["Today"]
        .startswith("50.0% of sign-ups convert on the day they sign up")
    )
    page = Path("report.html").read_text()
    assert "<code>cfo plan" in page
    assert not any(word in page for word in ('id="lab"', "cfo calibrate", "cfo simulate"))
    with pytest.raises(cfo.CfoError, match="cfo simulate"):
        cfo.charts.ratios()


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_every_chart_is_drawn_offline_and_no_consumer_is_named():
    from playwright.sync_api import sync_playwright

    outside = OutsideWorld(two_step_world(), Path(), "holdout = 0.2\nrandom = 0.5")
    outside.signed_up = 987_000_000
    for _ in range(2):
        outside.day(600, "ts")
    outside.ingest()
    cfo.calibrate(12, workspace="work")
    options = {"consumers": 2000, "seeds": 3, "workspace": "work"}
    cfo.simulate("ts", **options)
    cfo.simulate(["pmfabl", "random"], snapshot_at=[0, 2000], **options)
    hostile = "<img src=x onerror=alert(1)>.csv"
    cfo.export("world", hostile, workspace="work")
    cfo.simulate("ts", shift_at=1000, sweep={"beta0": [4, 9]}, world=hostile, **options)
    result = cfo.write_report(workspace="work")
    assert result.answer["Which learner"].startswith("Use pmfabl. Of 2 learners")
    assert "u987" not in result.file.read_text()

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page(
            viewport={"width": 375, "height": 700}
        )
        complaints, requests = [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(result.file.resolve().as_uri())
        page.wait_for_function(
            "count => document.querySelectorAll('figure svg').length == count", arg=result.charts
        )
        marks = page.eval_on_selector_all(
            "figure", "all => all.map(f => f.querySelectorAll('.role-mark > *').length)"
        )
        assert (len(marks), min(marks) > 0) == (21, True)
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert hostile in page.inner_text("body")
        labels = page.eval_on_selector_all("svg text", "all => all.map(each => each.textContent)")
        assert "0k" not in labels
        assert any("buyers stop being mailed" in each for each in labels)
        assert (complaints, requests) == ([], [result.file.resolve().as_uri()])
