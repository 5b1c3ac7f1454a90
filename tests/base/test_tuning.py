"""The table of hand-set numbers."""

import re
from pathlib import Path

from cfo.base import tuning

PACKAGE = Path(tuning.__file__).parents[1]


def test_each_number_has_a_reason_and_a_use():
    lines = [line for line in Path(tuning.__file__).read_text().splitlines() if " = " in line]
    assert [line for line in lines if not re.fullmatch(r"[A-Z_]+ = .+  # .{15,}", line)] == []
    source = "".join(file.read_text(encoding="utf-8") for file in PACKAGE.rglob("*.py"))
    assert {line.split()[0] for line in lines} == set(re.findall(r"tuning\.([A-Z_]+)", source)) - {
        "NAME"
    }
