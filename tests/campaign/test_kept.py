"""A date's first run keeps what it learnt, and its later runs decide as a fresh fit would."""

import datetime
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import cfo
from benchmarks.firms.staged import staged_firm
from cfo.campaign.deciding.policies.policy import Policy
from cfo.demonstration.firms.events import history
from cfo.demonstration.firms.firm import FIRST_DATE
from cfo.store import notes
from cfo.store.workspace import Workspace
from tests.helpers import write
from tests.mailers.fakes import FakeWebhook

pytestmark = pytest.mark.xdist_group("people")
DATE = FIRST_DATE + datetime.timedelta(19)


@pytest.fixture
def shop():
    """Write a log of twenty days, so that the paths of the first five are closed."""
    firm = staged_firm(25, 20, 0, "drip")
    with FakeWebhook() as mailer:
        live = '[live]\nholdout = 0\nrandom = 0\n[schedules.drip]\n1 = "guide"\n'
        write("logs/cfo.toml", f"{firm.settings()}\n{live}{mailer.settings}")
        history(firm).filter(pl.col("timestamp").dt.date() < DATE).write_parquet(
            "logs/past.parquet"
        )
        yield


@pytest.fixture
def fits(monkeypatch):
    """Collect the names of the policies that have read the whole log in a run."""
    seen, kept = [], Policy._kept

    def watched(policy, learn):
        return kept(policy, lambda whole: seen.append(policy.name) or learn(whole))

    monkeypatch.setattr(Policy, "_kept", watched)
    return seen


def sign_up(name, plans):
    rows = "".join(f"{name}{at},{DATE} 01:00,signup,{plan}\n" for at, plan in enumerate(plans))
    write(f"logs/{name}.csv", f"consumer_id,timestamp,event,plan\n{rows}")


def run(hour, algo, **options):
    return cfo.run("logs", now=f"{DATE}T{hour:02}:00Z", algo=algo, force=True, **options)


def propensities(workspace):
    with Workspace(workspace).open() as store:
        rows = store.db.table("decisions").join(store.db.table("menus").set_alias("m"), "menu")
        return rows.select("consumer_id, m.action, chance").order("all").fetchall()


@pytest.mark.parametrize("algo", ["personal", "pooled", "pmfabl"])
def test_what_is_kept_gives_the_chances_of_a_fresh_fit(shop, fits, algo):
    sign_up("early", ["team"])
    assert run(2, algo).decided == 1
    sign_up("late", [" TEAM", "Solo"])
    shutil.copytree("cfo-work", "afresh")
    assert run(12, algo).decided > 250
    assert fits == [algo]
    cfo.ingest("logs", workspace="afresh")
    cfo.decide(DATE, algo=algo, workspace="afresh")
    assert propensities("cfo-work") == propensities("afresh")


def test_it_is_fitted_again_when_its_inputs_change_and_goes_with_an_erasure(shop, fits):
    def is_kept():
        with Workspace(None).open() as store:
            return store.has(notes.FIT_CACHE_TABLE)

    sign_up("a", ["team"])
    run(2, "ts")
    sign_up("b", ["team"])
    run(3, "ts", seed=1)
    past = pl.read_parquet("logs/past.parquet").head(500)
    past.with_columns(consumer_id="x" + pl.col("consumer_id")).write_parquet("logs/import.parquet")
    sign_up("c", ["team"])
    run(4, "ts", seed=1)
    assert (len(fits), is_kept()) == (3, True)
    cfo.erase("a0")
    assert not is_kept()
    sign_up("d", ["team"])
    run(5, "ts")
    assert is_kept()
    cfo.ingest("logs", rebuild=True)
    assert not is_kept()


def test_a_schedule_loads_no_numba_and_an_idle_run_no_library(shop):
    sign_up("a", ["team"])

    def loaded(minute):
        program = (
            f"import sys, cfo; cfo.run('logs', now='{DATE}T02:0{minute}Z', algo='drip');"
            "print(*{'numba', 'scipy', 'sklearn', 'xgboost', 'polars', 'duckdb', 'numpy'} & set(sys.modules))"
        )
        start = f"import sys; sys.path.insert(0, {str(Path(cfo.__file__).parent.parent)!r});"
        return set(
            subprocess.check_output([sys.executable, "-c", start + program], text=True).split()
        )

    assert loaded(0) == {"polars", "duckdb", "numpy"}
    assert loaded(1) == set()
