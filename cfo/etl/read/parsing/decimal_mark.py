"""Decide whether a file's amounts have a decimal point or a decimal comma, before they are parsed.

The mark in 19.990 may divide thousands or decimals. The currency settles that if it has no decimals
or three, and otherwise the file's other amounts do. Failing those, a comma divides thousands, and
so does a point beside a currency symbol or among whole numbers.
"""

import re
from pathlib import Path

from cfo.base.errors import quoted, require
from cfo.base.settings.values import toml
from cfo.etl.read.parsing.order_expressions import DecimalMark, has_plain_amounts
from cfo.etl.read.parsing.source_rows import MappedFile
from cfo.etl.read.storing.loads import Load

# How many amounts to look at. The larger sample is taken only if the smaller does not settle the mark,
# since in a log of all events it can take a scan of the whole file to find so many.
_SAMPLE_SIZES = (500, 20_000)


def decimal_mark(file: MappedFile, load: Load) -> DecimalMark:
    """Return the file's decimal mark. Raise if purchases depend on it and nothing settles it."""
    if load.source.decimal_mark or has_plain_amounts(file.opened, file.mapping):
        return DecimalMark(load.source.decimal_mark or ".", is_firm=True)
    has_numbers = bool(re.search("JSON|Parquet|Excel|query", load.format))
    amounts = file.amounts().given(has_numbers=has_numbers)
    for size in _SAMPLE_SIZES:
        evidence = amounts.frame("read/decimal_mark", most=size).row(0, named=True)
        shows_one_mark = bool(evidence["commas"]) != bool(evidence["points"])
        if shows_one_mark:
            break
    mark = "," if evidence["commas"] > evidence["points"] else "."
    if evidence["doubtful"] and not (evidence["commas"] or evidence["points"]):
        require(
            evidence["is_formatted"] or "convert" not in load.extras.values(),
            f"the point in the amount {quoted(evidence['doubtful'])} may mark thousands or decimals, "
            "and no other amount tells which. In cfo.toml, under [[sources]] with files = "
            f'{toml(Path(load.path).name)}, write decimal_mark = "," if it marks thousands, '
            'or decimal_mark = "." if decimals.',
        )
        mark = "," if evidence["is_formatted"] else "."
    return DecimalMark(mark, is_firm=evidence["has_three_decimals"])
