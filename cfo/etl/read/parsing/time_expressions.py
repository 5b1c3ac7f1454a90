"""Build the expressions that read a file's times, with the macros of sql/macros/times.sql.

The full parser knows many spellings of a time, and planning it takes DuckDB longer than reading a
small file. So a small file whose times are all *plain*, that is in ISO 8601, gets a short parser.
"""

import datetime
from dataclasses import dataclass

from duckdb import Expression

from cfo.etl.read.meaning.mapping import Mapping
from cfo.etl.read.parsing.expressions import Cells, Names, call

_PLAIN_TIME = r"^(?-u:\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?Z?)?)?)$"
_NO_TIME = "^[^:]*$"  # A flag's cell is taken for a time only if it has a colon.


def time_text(cells: Cells, mapping: Mapping) -> Expression:
    """Return the time of the row's event, still as text."""
    names = mapping.time or []
    time = call("first_time", cells.each(names)) if len(names) > 1 else cells.first(names)
    if mapping.flag and not mapping.is_flagged_by_time:
        # A column such as `opened` may hold the time of the open where others hold "yes".
        return call("time_in_flag_or", cells.named(mapping.flag), time)
    return time


@dataclass(frozen=True)
class TimeParser:
    """Holds what is needed to turn one file's times from text into UTC timestamps."""

    cells: Cells
    mapping: Mapping
    funnel_zone: str  # applies where neither a time nor the mapping names a zone
    date_order: str | None  # "day-first", "month-first" or "year-first"

    def are_plain(self, names: Names) -> bool:
        """Return whether every time in these columns, and in the flag, is known to be plain."""
        opened, flag = self.cells.opened, self.mapping.flag
        if flag and not opened.all_match(flag, f"{_NO_TIME}|{_PLAIN_TIME}"):
            return False
        return not names or (len(names) == 1 and opened.all_match(names[0], _PLAIN_TIME))

    def instant(
        self,
        text: Expression,
        names: Names,
        time_of_day: datetime.time | None = None,
        zone: str = "",
    ) -> Expression:
        """Return the UTC timestamp of `text`, which comes from the columns `names`.

        A bare date gets `time_of_day`. If `zone` is given, it overrules the file's zone.
        """
        zone = zone or self.mapping.timezone or self.funnel_zone
        if self.are_plain(names):
            return call("plain_instant", text, zone, time_of_day)
        return call("instant", text, zone, time_of_day, self.date_order)
