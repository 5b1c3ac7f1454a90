"""Check the README and the reference pages: their examples run, and their links and lists are whole.

The examples run on a small synthetic funnel, and simulations at a twentieth of their size.
The guides, which bring their own logs, are followed in test_guides.py.
"""

import dataclasses
import importlib
import re
import shlex
import shutil
from pathlib import Path

import duckdb
import pytest
import typer

import cfo
from benchmarks.worlds import random_world
from cfo import cli
from cfo.base.settings.campaign import Delivery, Live, Reward
from cfo.base.settings.config import Config
from cfo.base.settings.sources import Source
from cfo.base.settings.starts import Experiment
from cfo.base.settings.streams import Stream
from cfo.base.settings.text import parse_config
from cfo.mdp.funnel import Funnel
from tests.helpers import ROOT, days_of, write

pytestmark = pytest.mark.xdist_group("learners")
PAGES = {
    path.name: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}
MANUAL = "\n".join(PAGES.values())
GUIDES = [
    "tutorial.md",
    "programme.md",
    "holdouts.md",
    "audit.md",
    "experiments.md",
    "activation.md",
    "new-email.md",
    "journeys.md",
    "go-live.md",
    "containers.md",
    "status.md",
]


def blocks(text):
    """Return each fenced block as its language, the file that it names if any, and its code."""
    return re.findall(r"^```(\w+)(?: (\S+))?\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def missing_from(output, quoted):
    """Return the quoted pieces that the output lacks, in their order. Spacing and wrapping are free."""
    rest, missing = " ".join(output.split()), []
    for piece in re.split(r"\n|\.\.\.", quoted):
        if words := " ".join(piece.split()):
            _, found, after = rest.partition(words)
            if found:
                rest = after
            else:
                missing.append(words)
    return missing


def run_lines(code):
    for line in re.findall(r"^cfo (.*)", code, re.MULTILINE):
        assert not cli.app(shlex.split(line, comments=True), standalone_mode=False), line


def shrunk(plan):
    sizes = {name: getattr(plan, name) for name in ("consumers", "shift_at", "shift_until")}
    smaller = {name: size // 20 for name, size in sizes.items() if size}
    return dataclasses.replace(
        plan, seeds=1, snapshot_at=tuple(at // 20 for at in plan.snapshot_at), **smaller
    )


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    cfo.generate(
        folder / "logs",
        2500,
        world=random_world(0, Funnel(("roi",), (), 2), optimum=0.3),
        send_rate=0.5,
    )
    cfo.ingest(folder / "logs", workspace=folder / "cfo-work")
    cfo.calibrate(12, workspace=folder / "cfo-work")
    cfo.export("world", folder / "other-world.csv", workspace=folder / "cfo-work")
    (folder / "exports").mkdir()
    shutil.copy(folder / "logs/synthetic-events.csv", folder / "exports")
    return folder


@pytest.mark.parametrize(
    "page", [name for name, text in PAGES.items() if blocks(text) and name not in GUIDES]
)
def test_what_a_page_shows_runs(page, prepared, monkeypatch):
    shutil.copytree(prepared / "cfo-work", "cfo-work")
    for name in ("logs", "other-world.csv"):
        Path(name).symlink_to(prepared / name)
    shutil.copytree(prepared / "exports", "exports")
    api = importlib.import_module("cfo.api.simulate")
    race = api.run_race
    monkeypatch.setattr(importlib.import_module("cfo.api.calibrate"), "MODELS", (7, 12))
    monkeypatch.setattr(api, "run_race", lambda plan, *rest: race(shrunk(plan), *rest))
    for language, file, code in blocks(PAGES[page]):
        if language == "python":
            exec(compile(code, page, "exec"), {"__name__": "__main__"})
        elif language == "toml":
            assert parse_config(code) != Config()
        elif language == "csv":
            write(file, code)
        elif language == "sql":
            with duckdb.connect("cfo-work/cfo.duckdb", read_only=True) as db:
                assert db.sql(code).fetchall()
        elif language == "sh":
            run_lines(code)


def in_code():
    """Return the manual's code, inline or in blocks. Its prose would hold a word like `time` by chance."""
    fenced = [code for page in PAGES.values() for _, _, code in blocks(page)]
    prose = re.sub(r"(?ms)^ *```.*?^ *```", "", MANUAL)
    return [*fenced, *re.findall(r"`([^`]+)`", prose)]


def test_every_command_option_and_name_is_in_the_manual():
    commands, code = typer.main.get_command(cli.app).commands, "\n".join(in_code())
    flags = {flag for command in commands.values() for each in command.params for flag in each.opts}
    wanted = {*(flag for flag in flags if flag[0] == "-"), *cfo.__all__, *cfo.charts.__all__}
    assert wanted - set(re.findall(r"-*\w[\w-]*", code)) == set()
    assert set(commands) - set(re.findall(r"\bcfo (\w+)", code)) == set()


def keys_in(page, heading, end):
    """Return the keys that a part of a page defines, in a table's first column or in its TOML."""
    text = PAGES[page].partition(heading)[2].partition(end)[0]
    cells = " ".join(re.findall(r"(?m)^\| ([^|]+)\|", text))
    return {*re.findall(r"`\[*(\w+)", cells), *re.findall(r"(?m)^(\w+)(?:\.\w+)? = ", text)}


@pytest.mark.parametrize(
    ("section", "page", "heading", "end"),
    [
        (Config, "settings.md", "| Top-level key", "\n\n"),
        (Source, "settings.md", "| Key of `[[sources]]`", "\n\n"),
        (Reward, "settings.md", "## Prices", "## What"),
        (Live, "campaign.md", "## `[live]`", "## The table"),
        (Delivery, "delivery.md", "# Delivery", "## When"),
        (Stream, "streams.md", "| Key | Meaning", "\n\n"),
        (Experiment, "experiments.md", "| Key of", "\n\n"),
    ],
)
def test_every_setting_is_defined_where_its_section_is(section, page, heading, end):
    keys = {field.alias or name for name, field in section.model_fields.items()}
    assert keys - keys_in(page, heading, end) == set()


def test_every_link_leads_to_a_page_and_a_heading():
    def anchors(text):
        headings = re.findall(r"(?m)^#+ (.*)", re.sub(r"(?ms)^```.*?^```", "", text))
        return {"", *(re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings)}

    broken = [
        (name, page, anchor)
        for name, text in PAGES.items()
        for page, anchor in re.findall(r"\]\((?:docs/)?([\w-]+\.md)?(?:#([\w-]+))?\)", text)
        if anchor not in anchors(PAGES.get(page or name, "")) or (page or name) not in PAGES
    ]
    assert broken == []
    files = re.findall(r"\]\(\.\./([^)]+)\)", MANUAL)
    assert files and all((ROOT / each).is_file() for each in files)
    assert set(re.findall(r"\(docs/([\w-]+\.md)\)", PAGES["README.md"])) == {*PAGES} - {"README.md"}


def test_a_quotation_must_match_in_its_words_and_their_order():
    output = "Wrote 12 rows\n  to   a.csv\nDone"
    assert missing_from(output, "Wrote ... rows to\na.csv\n...\nDone") == []
    assert missing_from(output, "Wrote 13 rows") == ["Wrote 13 rows"]
    assert missing_from(output, "Done\nWrote") == ["Wrote"]


def recipe(title):
    return blocks(PAGES["recipes.md"].split(f"### {title}")[1])[0][2]


CLEAN = [
    ["a", "2025-07-01 05:00", "signup"],
    ["a", "2025-07-02 05:30", "sent", "promotional", "1"],
    ["a", "2025-07-03 09:00", "sent", "promotional", "2"],
    ["a", "2025-07-14 00:30", "open", "", "1"],
    ["a", "2025-07-14 12:00", "convert"],
]


def test_the_salesforce_recipe():
    view = "JobID,ListID,BatchID,SubscriberKey,EventDate\r\n"
    write(
        "logs/Sent.csv",
        f"{view}5001,1,1,a,7/1/2025 11:30:00 PM\r\n5001,1,2,a,7/3/2025 3:00:00 AM\r\n".encode(
            "utf-16"
        ),
    )
    write("logs/Open.csv", f"{view}5001,1,1,a,7/13/2025 6:30:00 PM\r\n")
    write("logs/signups.csv", "user_id,created_at\na,2025-07-01 05:00\n")
    write("logs/orders.csv", "user_id,created_at\na,2025-07-14 12:00\n")
    write("logs/cfo.toml", recipe("Salesforce"))
    cfo.ingest("logs")
    assert cfo.table("days").equals(days_of(CLEAN)[0])


def test_the_recipe_for_one_row_per_message():
    write(
        "logs/messages.csv",
        "customer,mail,kind,sent_at,opened_at,clicked_at,purchased_at\n"
        "a,1,promotional,2025-07-02 05:30,2025-07-14 00:30,,\na,2,promotional,2025-07-03 09:00,,,2025-07-14 12:00\n",
    )
    write("logs/signups.csv", "user_id,created_at\na,2025-07-01 05:00\n")
    write("logs/cfo.toml", recipe("One row per message"))
    cfo.ingest("logs")
    assert cfo.table("days").equals(days_of(CLEAN)[0])
