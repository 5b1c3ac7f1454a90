import re
import shutil
from contextlib import nullcontext
from pathlib import Path

import polars as pl
import pytest

import cfo
from cfo.api.campaign import deciding
from cfo.base.settings.text import parse_config
from cfo.demonstration import warm_up
from cfo.demonstration.rehearsal import rehearse
from cfo.sim.generate import write_firm
from cfo.store.workspace import Workspace
from tests.helpers import write, write_log
from tests.test_docs import PAGES, blocks, run_lines

pytestmark = pytest.mark.xdist_group("people")


def test_the_tutorial_reaches_a_verdict_and_its_demo_gives_way_to_real_logs(monkeypatch, capsys):
    # In this process, where the other tests need the same kernels anyway.
    monkeypatch.setattr(warm_up, "warming_up", lambda: nullcontext(warm_up.fill_the_cache))
    for language, file, code in blocks(PAGES["tutorial.md"]):
        if language == "toml":
            assert parse_config(Path(file).read_text()).reward.column == "Total"  # as init left it
            write(file, code)
        elif language == "sh":
            run_lines(code)
    said = capsys.readouterr()
    screen = re.search(r"(?s)\$ cfo ingest.*cfo\.toml\n", said.out)[0].splitlines()
    assert (len(screen) <= 24, max(map(len, screen)) <= 80) == (True, True)
    for line in ("Rows: 186,711 read", "This was a dry run", "against your drip: better"):
        assert line in said.out and line in PAGES["tutorial.md"]
    assert "discount" not in pl.read_csv("playbook.csv")["action"]
    assert set(cfo.table("outbox", workspace="weeks-later")["state"]) == {"accepted"}
    page = Path("weeks-later/report.html").read_text()
    assert "All its data is synthetic" in page and "a month over your drip" in page
    assert re.findall(r'<h2 id="(\w+)"', page) == ["playbook", "campaign", "data", "lab"]
    assert "did better than your drip" in page

    write_log("logs/a.csv", [["a", "2025-01-01", "signup"]])
    assert cfo.ingest("logs", workspace="weeks-later").consumers == 1
    with pytest.raises(cfo.CfoError, match="holds your own logs"):
        cfo.demo(workspace="weeks-later")


def test_rehearsed_mornings_store_what_decide_stores():
    _, firm = write_firm(Path("logs"), 24_000, 1, days=24)
    cfo.ingest("logs")
    assert any(set(each.actions) != {"none"} for each in cfo.plan().playbook)
    shutil.copytree("cfo-work", "rehearsed")
    for _ in range(3):
        firm.sign_up()
        firm.export(Path("logs"))
        cfo.ingest("logs")
        cfo.decide(firm.date, algo="playbook")
        with Workspace("rehearsed").open(write=True) as store:
            firm.live(rehearse(deciding(store), firm.date, *firm.reachable()))
    real, rehearsed = (
        cfo.table("decisions", workspace=folder).select(
            "consumer_id", "date", "day", "action", "probability", "group"
        )
        for folder in ("cfo-work", "rehearsed")
    )
    newcomers = real.filter(pl.col("consumer_id").is_in(firm.ids.filter(~firm.is_past).implode()))
    assert newcomers.height > 5000
    assert newcomers.sort(pl.all()).equals(rehearsed.sort(pl.all()))
