"""Settle whether 01/02/2025 starts with the day or the month, once for all files of a source."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from cfo.base.errors import CfoError, quoted
from cfo.base.files.delimited import plain_name
from cfo.base.settings.sources import Source
from cfo.etl.read.parsing.source_rows import MappedFile
from cfo.etl.read.storing.loads import Load

_ASK = 'Set date_order = "day-first" or "month-first" in cfo.toml'
_THREE_NUMBERS = r"^\s*(?:[A-Za-z]+,? )?\d\d?[ ./-] ?\d\d?[ ./-] ?\d\d"


def may_be_in_doubt(file: MappedFile) -> bool:
    """Going by the first rows."""
    opened, mapping = file.opened, file.mapping
    names = {
        part
        for name in (*(mapping.time or ()), mapping.flag or "")
        for part in (name, *name.split("|"))
    }
    columns = (opened.sample[opened.cells[name]] for name in names & opened.cells.keys())
    return any(column.str.contains(_THREE_NUMBERS).any() for column in columns)


def survey(file: MappedFile) -> dict[str, str]:
    """An example of each kind of date, as read/date_evidence.sql names them."""
    found = file.times().frame("read/date_evidence").row(0, named=True)
    return {kind: example for kind, example in found.items() if example is not None}


def _group(source: Source) -> tuple[str, ...]:
    """Files are of one source if one [[sources]] names them, or else if their columns agree."""
    columns = [source.consumer, source.event, *(source.time or [] if source.event else [])]
    return tuple(source.files or [plain_name(name or "") for name in columns])


class DateOrders:
    """The evidence so far, from stored loads and from files as they are read."""

    def __init__(self, loads: Sequence[Load]) -> None:
        self._examples: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
        for load in loads:
            self.add(load.source, load.path, load.date_evidence)

    def add(self, source: Source, path: str | Path, evidence: dict[str, str]) -> None:
        for kind, example in evidence.items():
            where = f"{quoted(example)} in {Path(path).name}"
            self._examples[_group(source)].setdefault(kind, where)

    def settled(self, source: Source) -> str | None:
        """The order, or None while no value has shown it."""
        examples = self._examples[_group(source)]
        if "maybe_year_first" in examples:
            raise CfoError(
                f"{examples['maybe_year_first']} could start with the day, the month or the year. "
                f'{_ASK}, or "year-first".'
            )
        if "day_first" in examples and "month_first" in examples:
            raise CfoError(
                f"{examples['day_first']} has the day first, but {examples['month_first']} has the "
                "month first. Write them alike, or give each file a [[sources]] block with its "
                "own date_order."
            )
        if "month_first" in examples:
            return "month-first"
        return "day-first" if "day_first" in examples or "either" not in examples else None

    def question(self, source: Source) -> CfoError:
        example = self._examples[_group(source)]["either"]
        return CfoError(
            f"{example} could have the day or the month first, and no other value settles it. {_ASK}."
        )
