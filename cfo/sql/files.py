"""Read the files of SQL, and what the header of each declares.

A header has comment lines such as `-- reads: paths, events`, with the keys `reads`, `stored` and
`makes` (see `File`). When `Runner` is asked for one file, it first runs those that make its inputs,
so a command pays only for the tables that it reads. Each table is made by one file, and tests/sql
checks every header against its SQL. The files in sql/macros define macros and types instead.
"""

import re
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

FOLDER = Path(__file__).parent
_VIEW = re.compile(r"create temp view (\w+) as\s")
_DEFINITION = re.compile(r"create temp (?:macro|type) (\w+)")


@dataclass(frozen=True)
class File:
    """This holds one file's statements, without comment lines, and what its header declares."""

    name: str  # such as "days/paths"
    reads: tuple[str, ...]  # the tables that another file makes, or that the caller gives
    stored: tuple[str, ...]  # the tables of the workspace that it reads or changes
    makes: tuple[str, ...]  # the temporary tables and views that it makes
    views: dict[str, str]  # the query of each of those views
    statements: tuple[str, ...]  # all statements that define no view


def _statements(text: str) -> list[str]:
    """Split a file at each semicolon that ends a line, and drop its lines of comment."""
    code = re.sub(r"(?m)^ *--.*\n", "", text)
    return [statement.strip() for statement in code.split(";\n") if statement.strip()]


@cache
def file(name: str) -> File:
    """Return the file with this name, such as "days/paths"."""
    text = (FOLDER / f"{name}.sql").read_text(encoding="utf-8")

    def declared(key: str) -> tuple[str, ...]:
        return tuple(re.findall(r"\w+", " ".join(re.findall(f"(?m)^-- {key}:(.*)", text))))

    views, others = {}, []
    for statement in _statements(text):
        if view := _VIEW.match(statement):
            views[view[1]] = statement[view.end() :]
        else:
            others.append(statement)
    return File(
        name=name,
        reads=declared("reads"),
        stored=declared("stored"),
        makes=declared("makes"),
        views=views,
        statements=tuple(others),
    )


def files_in(folder: str) -> list[File]:
    paths = sorted(FOLDER.glob(f"{folder}/*.sql"))
    return [file(f"{path.parent.name}/{path.stem}") for path in paths]


@cache
def makers() -> dict[str, File]:
    """Return the file that makes each temporary table or view."""
    return {table: each for each in files_in("*") for table in each.makes}


@cache
def macros() -> dict[str, str]:
    """Return the statement that defines each macro or type, by its name."""
    statements = (statement for each in files_in("macros") for statement in each.statements)
    return {found[1]: each for each in statements if (found := _DEFINITION.match(each))}


@lru_cache(1000)
def macros_in(text: str) -> tuple[str, ...]:
    """Return the macros that the text calls, and the types of sql/macros that it casts to."""
    names = [called or cast for called, cast in re.findall(r"(\w+)\(|::(\w+)", text)]
    return tuple(name for name in dict.fromkeys(names) if name in macros())


def for_postgres(name: str, /, **parts: str) -> list[str]:
    """Return the statements of a file in sql/postgres, with `parts` put in place of its {fields}.

    These are parts that a server cannot bind as parameters, such as a table's name. The caller must
    quote them.
    """
    return [statement.format(**parts) for statement in file(f"postgres/{name}").statements]
