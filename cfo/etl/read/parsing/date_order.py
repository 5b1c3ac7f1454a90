"""Settle whether 01/02/2025 starts with the day or the month, once for all files of a source.

A date such as 25/02/2025, in any file of the source, settles it. Each load keeps the examples that
its file had, so they still count once the file is gone.
"""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from cfo.base.errors import CfoError, quoted
from cfo.base.files.delimited import plain_name
from cfo.base.settings.sources import Source
from cfo.etl.read.parsing.source_rows import MappedFile
from cfo.etl.read.storing.loads import Load

_ADVICE = 'Set date_order = "day-first" or "month-first" in cfo.toml'
_THREE_NUMBERS = r"^\s*(?:[A-Za-z]+,? )?\d\d?[ ./-] ?\d\d?[ ./-] ?\d\d"


def may_be_in_doubt(file: MappedFile) -> bool:
    """Return whether the first rows have a date of three numbers with no full year in front."""
    opened, mapping = file.opened, file.mapping
    names = {
        part
        for name in (*(mapping.time or ()), mapping.flag or "")
        for part in (name, *name.split("|"))
    }
    columns = (opened.sample[opened.cells[name]] for name in names & opened.cells.keys())
    return any(column.str.contains(_THREE_NUMBERS).any() for column in columns)


def survey(file: MappedFile) -> dict[str, str]:
    """Return an example of each kind of date in the file, by the names in read/date_evidence.sql."""
    found = file.times().frame("read/date_evidence").row(0, named=True)
    return {kind: example for kind, example in found.items() if example is not None}


def _source_key(source: Source) -> tuple[str, ...]:
    """Return what the files of one source share: their [[sources]] block, or else their columns."""
    columns = [source.consumer, source.event]
    if source.event:
        columns += source.time or []
    return tuple(source.files or [plain_name(name or "") for name in columns])


class DateOrders:
    """Holds each source's example dates, from stored loads and from files as they are read."""

    def __init__(self, loads: Sequence[Load]) -> None:
        self._examples: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
        for load in loads:
            self.add(load.source, load.path, load.date_evidence)

    def add(self, source: Source, path: str | Path, evidence: dict[str, str]) -> None:
        """Note the examples that `survey` found in a file. The first of each kind is kept."""
        for kind, example in evidence.items():
            where = f"{quoted(example)} in {Path(path).name}"
            self._examples[_source_key(source)].setdefault(kind, where)

    def settled(self, source: Source) -> str | None:
        """Return the source's order, or None while no date has shown it. Raise if dates conflict."""
        examples = self._examples[_source_key(source)]
        if "maybe_year_first" in examples:
            raise CfoError(
                f"{examples['maybe_year_first']} could start with the day, the month or the year. "
                f'{_ADVICE}, or "year-first".'
            )
        if "day_first" in examples and "month_first" in examples:
            raise CfoError(
                f"{examples['day_first']} has the day first, but {examples['month_first']} has the "
                "month first. Write them alike, or give each file a [[sources]] block with its "
                "own date_order."
            )
        if "month_first" in examples:
            return "month-first"
        if "day_first" in examples:
            return "day-first"
        # With no date that could be read either way, as with 05/05/2025 alone, any order will do.
        return None if "either" in examples else "day-first"

    def question(self, source: Source) -> CfoError:
        """Return the error that asks the user for the order."""
        example = self._examples[_source_key(source)]["either"]
        return CfoError(
            f"{example} could have the day or the month first, and no other value settles it. {_ADVICE}."
        )
