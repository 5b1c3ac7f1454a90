import json
import signal
import subprocess
import sys
import time

import duckdb
import polars as pl
import pytest
from typer.testing import CliRunner

import cfo
from benchmarks.worlds import random_world
from cfo import cli
from cfo.base.formatting import percent
from cfo.mdp.funnel import CONVERT, Funnel
from cfo.mdp.table import world_table
from cfo.report.terminal import show
from tests.helpers import COMMAND, SHARED, needs_shared, run_cfo, two_step_world, write_log


def as_json(*arguments):
    done = CliRunner().invoke(cli.app, [*map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def test_help_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "polars", "duckdb", "numba", "xgboost", "sklearn", "pydantic"}


@pytest.mark.xdist_group("learners")
def test_the_main_job_recovers_a_known_world():
    world_table(two_step_world(unsubscribe=0.02)).write_parquet("true.parquet")
    as_json("generate", "logs", "--consumers", 30000, "--world", "true.parquet", "--send-rate", 0.3)
    ingested = as_json("ingest", "logs")
    assert (ingested["consumers"], ingested["left_out"]) == (30000, {})
    with pytest.raises(cfo.CfoError, match="Run `cfo calibrate"):
        as_json("simulate")
    assert as_json("calibrate", "--model", 12)["conversion"]["best"] == pytest.approx(
        0.475, abs=0.02
    )
    simulated = as_json("simulate", "--algo", "pmfabl", "--consumers", 20000, "--seeds", 2)
    assert simulated["states"] == 6
    assert simulated["results"][0]["pr"] == pytest.approx(0.98, abs=0.03)
    as_json("export", "policy", "policy.csv")
    assert pl.read_csv("policy.csv")["action"][0] == "teach"
    assert cfo.table("world")["p_unsubscribe"][1] == pytest.approx(0.02, abs=0.005)


def test_a_world_older_than_the_logs_draws_a_warning(caplog):
    cfo.generate("logs", 500, world=two_step_world())
    cfo.ingest("logs")
    cfo.calibrate(7)
    cfo.ingest("logs")
    cfo.table("policy")
    assert "older than the logs" not in caplog.text
    write_log("logs/more.csv", [["late", "2025-04-01", "signup"]])
    cfo.ingest("logs")
    cfo.table("policy")
    assert "older than the logs" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("ingest nowhere", "nowhere is not a file or folder"),
        ("export days days.csv", "Run `cfo ingest LOGS` first"),
        ("simulate --algo pmfable", "Did you mean 'pmfabl'"),
        ("export days days.xls", "must end in .csv or .parquet"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(arguments, message):
    done = run_cfo(*arguments.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


def test_text_from_a_log_stays_text():
    ids = ["=1+1", "+15550100", "-12", "@x", "-2+3", "'; drop table notes; --"]
    write_log(
        "logs/a.csv",
        [[name, "2025-01-01", "signup"] for name in ids] + [["a", "2025-01-01", "\x1b[2J[red]"]],
    )
    done = run_cfo("ingest", "logs")
    assert "\x1b" not in done.stdout + done.stderr
    assert "[red]" in done.stdout
    cfo.export("days", "days.csv")
    written = set(pl.read_csv("days.csv", infer_schema=False)["consumer_id"])
    assert written == {"'=1+1", "+15550100", "-12", "'@x", "'-2+3", ids[-1]}


def test_a_newer_workspace_is_refused():
    write_log("a.csv", [["a", "2025-01-01", "signup"]])
    cfo.ingest("a.csv")
    with duckdb.connect("cfo-work/cfo.duckdb") as db:
        db.execute("update notes set value = '99' where key = 'format_version'")
    with pytest.raises(cfo.CfoError, match=r"format version 99.*Upgrade cfo"):
        cfo.table("days")


def test_ctrl_c_stops_a_simulation():
    command = [*COMMAND, "simulate", "--algo", "random", "--consumers", str(10**11)]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=restore
    ) as process:
        assert "built-in demo world" in process.stderr.readline()
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        try:
            assert process.wait(30) == 130
        finally:
            process.kill()
        assert "Traceback" not in process.stderr.read()


@needs_shared
def test_hillstrom_finds_the_mens_email():
    cfo.ingest(SHARED / "data/hillstrom")
    assert cfo.calibrate(12).conversion.best == pytest.approx(267 / 21307, rel=0.05)
    assert cfo.table("policy")["action"].to_list() == ["mens"]


@needs_shared
def test_yammer_is_scored_but_has_nothing_to_optimize():
    cfo.ingest(SHARED / "data/yammer")
    by_class = cfo.calibrate(12).models[0].auc_by_class
    assert min(by_class["open"], by_class["click"]) > 0.9
    assert by_class["convert"] is None
    with pytest.raises(cfo.CfoError, match="nothing to optimize"):
        cfo.simulate()


@needs_shared
def test_loan_funnel_runs_to_the_end_and_warns():
    cfo.ingest(SHARED / "data/loan_funnel")
    warnings = " ".join(cfo.calibrate(12).warnings)
    assert "later day than their email" in warnings
    assert "Sending was not random" in warnings
    assert cfo.write_report().answer["At best"].startswith("The logs cannot say")
    assert 0 < cfo.simulate("random", consumers=5000, seeds=2).results[0].pr < 1


def test_simulate_says_why_its_optimum_is_below_that_of_calibrate(capsys):
    # Every action converts some on day 1, so the generator lets some buy before its email.
    world = random_world(0, Funnel(("a",), (), 2), optimum=0.3)
    cfo.generate("logs", 3000, world=world, send_rate=0.5)
    cfo.ingest("logs")
    rates = cfo.calibrate(12).conversion
    result = cfo.simulate("random", consumers=10, seeds=1)
    early = result.before_first_email
    assert early == pytest.approx(world.outcome_chances[0, :, CONVERT].min() / 2, abs=0.012)
    assert early + (1 - early) * result.optimal_conversion == pytest.approx(rates.best)
    show(result)
    assert f"also counts the {percent(early)} of sign-ups" in capsys.readouterr().out
