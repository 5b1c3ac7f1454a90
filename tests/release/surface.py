"""What callers can rely on, as plain data, and what a later version has broken of it.

names       what must still be there, in any order
fields      what must still come first, in the same order
parameters  of functions, methods and commands

Results go by the call that gave them, as in "evaluate().lifts", so their classes are free to move.
"""

import dataclasses
import inspect
import json
import shutil
import typing
from collections import Counter, defaultdict
from unittest import mock

import polars as pl
import typer
from typer.testing import CliRunner

import cfo
import cfo.cli

from .fixture import CAPITALS, DECIDED, NEXT_DAY, RUNS

# The default learner is left free to depend on the settings.
FREE_DEFAULTS = {("cfo.decide", "algo"), ("$ cfo decide", "--algo")}
KEYED_BY_DATA = {
    "unused_columns",
    *("actions", "answer", "barred", "files", "left_out"),
    *("rounds_by_booster", "swept", "unmapped_events"),
}


def breaks(released, present):
    """A line for each thing of `released` that `present` no longer offers."""
    checks = {"names": _lost, "fields": _moved, "parameters": _changed}
    found = []
    for section, entries in released.items():
        for owner, old in entries.items():
            new = present[section].get(owner)
            problems = ["is gone"] if new is None else checks[section](old, new)
            found += [f"{owner}: {problem}" for problem in problems]
    return found


def _lost(old, new):
    return [f"{name} is gone" for name in old if name not in new]


def _moved(old, new):
    return [] if new[: len(old)] == old else [f"the fields {new} do not begin with {old}"]


def _changed(old, new):
    yield from _lost(old, new)
    for name, now in new.items():
        before = old.get(name, {})
        if now["required"] and not before.get("required"):
            yield f"{name} is newly required"
        # What was required had no default that a caller could rely on.
        for fact in ("kind", "position", *(() if before.get("required") else ("default",))):
            if fact in before and now.get(fact) != before[fact]:
                yield f"the {fact} of {name} was {before[fact]}, and is {now.get(fact)}"


def parameters(function, owner=""):
    """Positions count within a kind, so that a new positional one does not move the keywords."""
    found, seen = {}, Counter()
    for name, each in inspect.signature(function).parameters.items():
        variadic = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        required = each.default is each.empty and not variadic
        found[name] = {"kind": each.kind.name, "position": seen[each.kind], "required": required}
        seen[each.kind] += 1
        if each.default is not each.empty and (owner, name) not in FREE_DEFAULTS:
            found[name]["default"] = repr(each.default)
    return found


def command_parameters(command, owner=""):
    """Arguments have a position. Flags have none, and go by each of their spellings."""
    found, position = {}, 0
    for each in command.params:
        kind = "switch" if getattr(each, "is_flag", False) else each.param_type_name
        repeats = each.multiple or each.nargs == -1
        facts = {"kind": f"repeated {kind}" if repeats else kind, "required": each.required}
        if kind == "argument":
            facts["position"], position = position, position + 1
        if not each.required and (owner, each.opts[0]) not in FREE_DEFAULTS:
            facts["default"] = str(each.default)
        found |= dict.fromkeys([*each.opts, *each.secondary_opts], facts)
    return found


def json_keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in json_keys(item, f"{path}[]")}
    keys = set()
    for key, item in value.items() if isinstance(value, dict) else ():
        keys.add(f"{path}.{key}")
        if not (key in KEYED_BY_DATA and isinstance(item, dict)):
            keys |= json_keys(item, f"{path}.{key}")
    return keys


def describe(release, folder):
    """The surface of the cfo that is imported, on the workspace of `release`, in an empty `folder`."""
    found = defaultdict(dict)
    for owner, module in (("cfo", cfo), ("cfo.charts", cfo.charts)):
        found["names"][owner] = sorted(module.__all__)
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value) and not inspect.isclass(value):
                found["parameters"][f"{owner}.{name}"] = parameters(value, f"{owner}.{name}")
    _add_class(found, "cfo.Learner", cfo.Learner)
    _add_class(found, "demo()", _demo_result())
    results, printed = _run_commands(release, folder)
    for name, result in results.items():
        _add_result(found, f"{name}()", result)
    program = typer.main.get_command(cfo.cli.app)
    commands = {f"$ cfo {name}": command for name, command in program.commands.items()}
    for owner, command in {"$ cfo": program, **commands}.items():
        found["parameters"][owner] = command_parameters(command, owner)
    for name, value in printed.items():
        found["names"][f"$ cfo {name} --json"] = sorted(json_keys(value))
    if release.format >= 2:
        found["parameters"] |= _settings()
    return dict(found)


def _settings():
    """The keys of cfo.toml, as the parameters of their sections."""
    from cfo.base.settings.config import Config
    from cfo.base.settings.sources import EVENTS

    sections = {"cfo.toml": Config}
    for name, field in Config.model_fields.items():
        kinds = (field.annotation, *typing.get_args(field.annotation))
        sections |= {f"cfo.toml [{name}]": k for k in kinds if hasattr(k, "model_fields")}
    found = {"cfo.toml [sources.events]": {name: {"required": False} for name in EVENTS}}
    for owner, section in sections.items():
        found[owner] = {
            name: {"required": field.is_required()}
            | ({} if field.default_factory else {"default": repr(field.default)})
            for name, field in section.model_fields.items()
        }
    return found


def _demo_result():
    """The demo is too slow to run here. Its parts are the results of other calls."""
    return typing.get_type_hints(cfo.demo)["return"]


def _add_class(found, owner, cls):
    fields = [field.name for field in dataclasses.fields(cls) if not field.name.startswith("_")]
    members = [name for name in dir(cls) if not name.startswith("_")]
    found["fields"][owner] = fields
    found["names"][owner] = sorted({*fields, *members})
    for name in members:
        if inspect.isroutine(method := getattr(cls, name)) and callable(method):
            found["parameters"][f"{owner}.{name}"] = parameters(method)


def _add_result(found, owner, value):
    if dataclasses.is_dataclass(value):
        _add_class(found, owner, type(value))
        for name in found["fields"][owner]:
            _add_result(found, f"{owner}.{name}", getattr(value, name))
    elif isinstance(value, pl.DataFrame):
        found["names"][owner] = value.columns
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            _add_result(found, owner, item)


def _with_runs(release, folder):
    """Return the settings, with `RUNS` where they lack it."""
    settings = folder / "cfo.toml"
    # Its segments differ in how often they get tips, which the drip sends once.
    settings.write_text(settings.read_text().replace("{ promo = 3 }", "{ promo = 3, tips = 4 }"))
    settings.write_text(settings.read_text() + (RUNS if release.format in (2, 3) else ""))
    return settings


def _run_commands(release, folder):
    """Return what each command's function gave, and what the command printed.

    The simulation has a shift and snapshots, so that nothing nested is empty.
    """
    workspace, world = release.unpack(folder), folder / "expected/world.parquet"
    race = ["--consumers", 200, "--seeds", 2, "--jobs", 1, "--shift-at", 100, "--snapshot-at", 50]
    algo = "pmfabl" if release.format == 1 else "personal"
    first_test = ["--test", f"pooled-{DECIDED[0]}"]  # the only one that anyone has finished
    commands = {
        "generate": [folder / "made", "--consumers", 20, "--world", world],
        "init": [shutil.copytree(folder / "next", folder / "new")],
        "ingest": [folder / "next", "--config", _with_runs(release, folder)],
        "calibrate": [],
        "simulate": race,
        "decide": ["--date", NEXT_DAY, "--out", folder / "sends.csv", "--algo", algo],
        "explain": [CAPITALS, "--date", DECIDED[-1]],
        "evaluate": first_test if "test" in inspect.signature(cfo.evaluate).parameters else [],
        "export": ["scores", folder / "scores.csv"],
        "report": ["--out", folder / "report.html"],
        "forget": ["--date", NEXT_DAY],
    }
    if release.format >= 2:
        commands |= {"plan": [], "erase": [CAPITALS, "nobody"]}
    lines = {name: [name, *words, "--workspace", workspace] for name, words in commands.items()}
    if release.format >= 4:
        own = ["--workspace", folder / "in-flight/cfo-work"]
        dry_run = [
            folder / "in-flight/logs",
            "--dry-run",
            "--algo",
            "audit",
            "--now",
            "2025-03-08T10:00Z",
        ]
        lines |= {"evaluate with tests": ["evaluate", *own], "run": ["run", *dry_run, *own]}
    results, printed = {}, {}
    for name, line in lines.items():
        function = {"report": "write_report"}.get(line[0], line[0])
        results[name.replace(line[0], function)], printed[name] = _run_command(function, line)
    return results, printed


def _run_command(function, line):
    real, results = getattr(cfo, function), []

    def watched(*arguments, **options):
        results.append(real(*arguments, **options))
        return results[-1]

    with mock.patch.object(cfo, function, watched):
        done = CliRunner().invoke(cfo.cli.app, [*map(str, line), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return results[0], json.loads(done.stdout)
