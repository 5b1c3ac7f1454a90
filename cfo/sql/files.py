"""The files of SQL, each with what its header declares.

A header has lines such as `-- reads: paths, events`, for the three lists of `File`. Asked for one file,
`Runner` first runs those that make its inputs, so a command pays only for the tables that it
reads. Each table has one maker, and tests/sql holds every header against its SQL. A connection gets a
macro of sql/macros when a statement first calls it.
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
    name: str
    reads: tuple[str, ...]  # tables that another file makes, or that the caller gives
    stored: tuple[str, ...]  # tables of the workspace that it reads or changes
    makes: tuple[str, ...]  # its temporary tables and views
    views: dict[str, str]  # their queries
    statements: tuple[str, ...]  # all the others


def _statements(text: str) -> list[str]:
    bare = re.sub(r"(?m)^ *--.*\n", "", text)
    return [each.strip() for each in bare.split(";\n") if each.strip()]


@cache
def file(name: str) -> File:
    text = (FOLDER / f"{name}.sql").read_text(encoding="utf-8")

    def declared(key: str) -> tuple[str, ...]:
        return tuple(re.findall(r"\w+", " ".join(re.findall(f"(?m)^-- {key}:(.*)", text))))

    statements = _statements(text)
    views = {view[1]: each[view.end() :] for each in statements if (view := _VIEW.match(each))}
    others = tuple(each for each in statements if not _VIEW.match(each))
    return File(
        name,
        declared("reads"),
        declared("stored"),
        declared("makes"),
        views,
        others,
    )


def files_in(folder: str) -> list[File]:
    paths = sorted(FOLDER.glob(f"{folder}/*.sql"))
    return [file(f"{path.parent.name}/{path.stem}") for path in paths]


@cache
def makers() -> dict[str, File]:
    return {table: each for each in files_in("*") for table in each.makes}


@cache
def macros() -> dict[str, str]:
    """The statement that defines each macro or type."""
    statements = (statement for each in files_in("macros") for statement in each.statements)
    return {found[1]: each for each in statements if (found := _DEFINITION.match(each))}


@lru_cache(1000)
def macros_in(text: str) -> tuple[str, ...]:
    used = re.findall(r"(\w+)\(|::(\w+)", text)
    return tuple(name for name in dict.fromkeys(map("".join, used)) if name in macros())


def for_postgres(name: str, /, **parts: str) -> list[str]:
    """The statements of a file in sql/postgres, with the parts that no server can bind."""
    return [statement.format(**parts) for statement in file(f"postgres/{name}").statements]
