"""Whether a file's amounts have a decimal point or a decimal comma.

The mark in 19.990 may divide thousands or decimals. The currency settles that if it has no decimals or
three, and otherwise the file's other amounts do. Failing those, a comma divides thousands, and so does a
point beside a currency symbol or among whole numbers.
"""

import re
from pathlib import Path

from cfo.base.errors import quoted, require
from cfo.base.settings.values import toml
from cfo.etl.read.parsing.source_rows import MappedFile
from cfo.etl.read.storing.loads import Load

# More are read only if the first do not agree, since among other events they may take the whole file.
_AMOUNTS_SEEN = (500, 20_000)


def decimal_mark(file: MappedFile, load: Load) -> tuple[str, bool]:
    """The file's, and whether it holds even for a currency that has no decimals."""
    if load.source.decimal_mark or file.has_plain_amounts():
        return load.source.decimal_mark or ".", True
    has_numbers = bool(re.search("JSON|Parquet|Excel|query", load.format))
    amounts = file.amounts().given(has_numbers=has_numbers)
    for most in _AMOUNTS_SEEN:
        seen = amounts.frame("read/decimal_mark", most=most).row(0, named=True)
        if bool(seen["commas"]) != bool(seen["points"]):
            break
    mark = "," if seen["commas"] > seen["points"] else "."
    if seen["doubtful"] and not seen["commas"] + seen["points"]:
        require(
            seen["is_for_people"] or "convert" not in load.extras.values(),
            f"the point in the amount {quoted(seen['doubtful'])} may mark thousands or decimals, "
            "and no other amount tells which. In cfo.toml, under [[sources]] with files = "
            f'{toml(Path(load.path).name)}, write decimal_mark = "," if it marks thousands, '
            'or decimal_mark = "." if decimals.',
        )
        mark = "," if seen["is_for_people"] else "."
    return mark, seen["has_three_decimals"]
