"""What each release offered to callers is still there. Additions pass."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import cfo

from .fixture import FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4
from .surface import breaks, command_parameters, describe, json_keys, parameters

pytestmark = pytest.mark.xdist_group("release")

EVERY_KEY = """
horizon = 3
timezone = "Europe/Paris"
track_clicks = ["promo"]
since = 2025-03-01
until = 2025-03-31
ignore = ["notes*"]
date_order = "day-first"
encoding = "cp1250"
identify_by = "email"
keep_machine_events = true
scanner_seconds = 5
max_rejects = 0.1

[types]
promo = ["promo-*"]

[[sources]]
files = "crm.csv"
consumer = "who"
time = "at"
event = "what"
type = "subject"
message = "ref"
machine = "robot"
timezone = "UTC"
date_order = "day-first"
encoding = "cp1252"
events.signup = "e1"
events.sent = "e2"
events.delivered = "e3"
events.open = "e4"
events.click = "e5"
events.convert = "e6"
events.unsubscribe = "e7"
events.bounce = "e8"
events.dropped = "e9"

[[sources]]
files = "orders.csv"
consumer = "who"
time = "at"
every_row = "convert"
time_of_day = "23:59"

[[sources]]
files = "*.xlsx"
sheet = "Events"

[live]
holdout = 0.1
random = 0.1
max_per_week = 3
min_gap_days = 2
max_per_type = { promo = 2 }
quiet_weekdays = ["sat", "sun"]
days.promo = [1, "2..3"]
suppress = ["ceo@example.com"]
suppress_file = "do-not-mail.csv"
warm_start = false
half_life = 50000
"""


@pytest.mark.parametrize(
    ("opened", "releases"),
    [(FORMAT_1, [FORMAT_1]), (FORMAT_4, [FORMAT_2, FORMAT_3, FORMAT_4])],
    ids=["lab", "campaign"],
)
def test_the_released_surface_is_whole(opened, releases, tmp_path):
    """The workspaces from format 2 on hold the same campaign, so one run of the commands serves all."""
    present = describe(opened, tmp_path)
    for release in releases:
        released = json.loads(release.surface.read_text())
        assert all(released[section] for section in ("names", "fields", "parameters"))
        assert breaks(released, present) == []


def test_every_released_setting_is_accepted():
    Path("cfo.toml").write_text(EVERY_KEY)
    Path("do-not-mail.csv").write_text("bo@example.com\n")
    rows = [f"ana@example.com,03/03/2025 1{n}:00,e{n},promo-a,m1,false\n" for n in range(1, 6)]
    Path("crm.csv").write_text("who,at,what,subject,ref,robot\n" + "".join(rows))
    Path("orders.csv").write_text("who,at\nana@example.com,04/03/2025\n")
    result = cfo.ingest(["crm.csv", "orders.csv"], config="cfo.toml")
    assert (result.consumers, result.funnel.horizon, result.outcomes["convert"]) == (1, 3, 1)


def test_the_package_runs_as_a_program():
    beside = Path(cfo.__file__).parents[1]  # so that it is this cfo, whichever is installed
    text = subprocess.check_output([sys.executable, "-m", "cfo", "-h"], cwd=beside, text=True)
    assert "ingest" in text


def compare(section, old, new):
    return breaks({section: {"f": old}}, {section: {"f": new}})


@pytest.mark.parametrize(
    ("new", "problem"),
    [
        (lambda a, b=1, *, c=2, d=3, **rest: 0, None),
        (lambda a, b=1, more=0, *, c=2, d=3, extra=0, **rest: 0, None),
        (lambda a=0, b=1, *, c=2, d=3, **rest: 0, None),
        (lambda a, *, c=2, d=3, **rest: 0, "b is gone"),
        (lambda a, b=1, *, c=2, d=3: 0, "rest is gone"),
        (lambda z, b=1, *, c=2, d=3, **rest: 0, "a is gone"),
        (lambda b=1, a=0, *, c=2, d=3, **rest: 0, "position of a"),
        (lambda a, more=0, b=1, *, c=2, d=3, **rest: 0, "position of b"),
        (lambda a, b=1, *, d=3, c=2, **rest: 0, "position of c"),
        (lambda a, *, c=2, d=3, b=1, **rest: 0, "kind of b"),
        (lambda a, b=5, *, c=2, d=3, **rest: 0, "default of b"),
        (lambda a, b, *, c=2, d=3, **rest: 0, "b is newly required"),
        (lambda a, b=1, *, c=2, d=3, extra, **rest: 0, "extra is newly required"),
    ],
)
def test_comparing_functions(new, problem):
    old = parameters(lambda a, b=1, *, c=2, d=3, **rest: 0)
    found = compare("parameters", old, parameters(new))
    assert problem in "\n".join(found) if problem else found == []


def test_only_decide_may_change_its_default_learner():
    old, new = (lambda algo="pooled": 0), (lambda algo=None: 0)
    assert not compare("parameters", parameters(old, "cfo.decide"), parameters(new, "cfo.decide"))
    assert compare("parameters", parameters(old, "cfo.table"), parameters(new, "cfo.table"))


def test_comparing_commands():
    def old(table: str, file: str, seed: int = 0, algo: str = "ts"): ...
    def added(table: str, file: str, top: int = 1, algo: str = "ts", seed: int = 0): ...
    def swapped(file: str, table: str, seed: int = 0, algo: str = "ts"): ...
    def fewer(table: str, file: str, seed: int = 0): ...
    def more(table: str, file: str, out: str, seed: int = 0, algo: str = "ts"): ...

    def of(function):
        app = typer.Typer(add_completion=False)
        app.command()(function)
        return command_parameters(typer.main.get_command(app))

    assert compare("parameters", of(old), of(added)) == []
    assert "f: the position of file was 1, and is 0" in compare("parameters", of(old), of(swapped))
    assert compare("parameters", of(old), of(fewer)) == ["f: --algo is gone"]
    assert compare("parameters", of(old), of(more)) == ["f: out is newly required"]


@pytest.mark.parametrize(
    ("section", "new", "passes"),
    [
        ("fields", "abc", True),
        ("fields", "acb", False),
        ("fields", "ba", False),
        ("fields", "a", False),
        ("names", "cba", True),
        ("names", "ac", False),
    ],
)
def test_comparing_fields_and_names(section, new, passes):
    assert (compare(section, list("ab"), list(new)) == []) == passes


def test_a_whole_function_or_class_that_is_gone_is_a_break():
    assert breaks({"fields": {"f": []}}, {"fields": {"g": []}}) == ["f: is gone"]


def test_json_keys_are_nested_and_leave_out_data():
    printed = {"files": {"a.csv": "csv"}, "lifts": [{"gain": None}, {"gain": {"low": 0}}]}
    assert json_keys(printed) == {".files", ".lifts", ".lifts[].gain", ".lifts[].gain.low"}
