import copy
import re
import shutil
import subprocess
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import MagicMock

import polars as pl
import pytest

import cfo
from cfo.api.campaign import deciding
from cfo.base.settings.text import parse_config
from cfo.campaign.people.planning import search
from cfo.demonstration import warm_up
from cfo.demonstration.firm_logs import write_firm
from cfo.demonstration.rehearsal import rehearse
from cfo.store.workspace import Workspace
from tests.helpers import write, write_log
from tests.test_docs import PAGES, blocks, missing_from, run_lines

pytestmark = pytest.mark.xdist_group("people")


def test_the_tutorial_reaches_a_verdict_and_its_demo_gives_way_to_real_logs(monkeypatch, capsys):
    # In this process, where the other tests need the same kernels anyway.
    monkeypatch.setattr(warm_up, "warming_up", nullcontext)
    for language, file, code in blocks(PAGES["tutorial.md"]):
        if language == "toml":
            assert parse_config(Path(file).read_text()).reward.column == "Total"  # as init left it
            write(file, code)
        elif language == "sh":
            run_lines(code)
    said = capsys.readouterr()
    screen = re.search(r"(?s)1\. What do campaigns.*the second's in.*?\n", said.out)[0]
    streams_part, drip_part, _ = (part.splitlines() for part in screen.split("\n\n"))
    assert max(len(streams_part), len(drip_part)) <= 24  # Each part fits a small terminal.
    assert max(map(len, screen.splitlines())) <= 80
    assert "Stop cart_coupon: it loses about $" in screen
    shown = [code for language, _, code in blocks(PAGES["tutorial.md"]) if language == "text"]
    assert missing_from(said.out, "".join(shown)) == []
    assert "discount" not in cfo.table("playbook", workspace="months-later")["action"]
    assert set(cfo.table("outbox", workspace="months-later")["state"]) == {"accepted"}
    mailed = cfo.table("decisions", workspace="months-later").filter(pl.col("action") != "none")
    assert not mailed.select("consumer_id", "action").is_duplicated().any()
    page = Path("months-later/report.html").read_text()
    assert "All its data is synthetic" in page and "Switch everyone from your drip" in page
    assert page.index("Stop cart_coupon.") < page.index("Switch everyone from your drip")
    sections = [
        "volumes",
        "drip",
        "playbook",
        "emails",
        "unsubscribes",
        "campaign",
        "data",
        "operator",
    ]
    assert re.findall(r'<h2 id="(\w+)"', page) == sections

    write_log("logs/a.csv", [["a", "2025-01-01", "signup"]])
    assert cfo.ingest("logs", workspace="months-later").consumers == 1
    with pytest.raises(cfo.CfoError, match="holds your own logs"):
        cfo.demo(workspace="months-later")


def test_the_demo_does_not_delete_real_logs_in_its_inner_workspace(monkeypatch):
    monkeypatch.setattr(warm_up, "warming_up", nullcontext)
    write_log("logs/a.csv", [["a", "2025-01-01", "signup"]])
    cfo.ingest("logs", workspace="work/demo-programme")
    with pytest.raises(cfo.CfoError, match="demo-programme holds your own logs"):
        cfo.demo(workspace="work")
    assert cfo.ingest("logs", workspace="work/demo-programme").files_unchanged == 1


def test_the_second_process_starts_until_a_demo_has_finished(monkeypatch, tmp_path):
    monkeypatch.setenv("CFO_CACHE", str(tmp_path / "cache"))
    start = MagicMock()
    start.return_value.__exit__.return_value = False  # It lets exceptions through.
    monkeypatch.setattr(subprocess, "Popen", start)
    with pytest.raises(KeyboardInterrupt), warm_up.warming_up():
        raise KeyboardInterrupt
    for _ in range(2):
        with warm_up.warming_up():
            pass
    assert start.call_count == 2


def test_the_warm_up_compiles_the_planner_for_the_types_that_a_plan_uses(past):
    cfo.plan(workspace=shutil.copytree(past[0] / "work", "work"))
    used = list(search.plan_each.signatures)
    warm_up.compile_the_planner()
    assert used and search.plan_each.signatures == used


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    """Return a folder with a firm's past in `logs` and ingested into `work`, and that firm."""
    folder = tmp_path_factory.mktemp("past")
    _, firm = write_firm(folder / "logs", 24_000, 1, drip=False, shopify=False, later_days=3)
    cfo.ingest(folder / "logs", workspace=folder / "work")
    return folder, firm


@pytest.mark.parametrize("algo", ["audit", "playbook"])
def test_rehearsed_mornings_store_what_decide_stores(past, algo):
    folder, firm = copy.deepcopy(past)
    shutil.copytree(folder / "work", "cfo-work")
    if algo == "playbook":
        assert any(set(each.actions) != {"none"} for each in cfo.plan().playbook)
    shutil.copytree("cfo-work", "rehearsed")
    Path("logs").mkdir()
    for _ in range(3):
        firm.sign_up()
        firm.export(Path("logs"))
        cfo.ingest([folder / "logs", "logs"])
        cfo.decide(firm.date, algo=algo)
        with Workspace("rehearsed").open(write=True) as store:
            firm.live(rehearse(deciding(store), algo, firm.date, *firm.reachable()))
    real, rehearsed = (
        cfo.table("decisions", workspace=folder).select(
            "consumer_id", "date", "day", "action", "probability", "group"
        )
        for folder in ("cfo-work", "rehearsed")
    )
    newcomers = real.filter(pl.col("consumer_id").is_in(firm.ids.filter(~firm.is_past).implode()))
    assert newcomers.height > 5000
    assert newcomers.sort(pl.all()).equals(rehearsed.sort(pl.all()))
