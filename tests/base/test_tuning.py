"""tuning.py holds the numbers that shape advice, and holds no others."""

import ast
import re
from pathlib import Path

from cfo.base import tuning

PACKAGE = Path(tuning.__file__).parents[1]
MODEL_AND_SIZING = [
    "campaign/people/**/*.py",
    "campaign/advice.py",
    "campaign/capacity.py",
    "campaign/early_metrics.py",
    "campaign/known_people.py",
    "campaign/later_orders.py",
    "campaign/own_splits.py",
    "campaign/plan.py",
    "campaign/plan_context.py",
    "campaign/sizing.py",
    "campaign/support.py",
    "campaign/programme/sizing.py",
]
NOT_TUNING = {
    *("NEVER", "UNSEEN", "SWAP", "MEAN", "NO_CAP"),  # These mark a special case or a position.
    *("WEEK", "_GOLDEN_RATIO"),  # Nobody chose these.
    *("_MOST_REASONS", "_MOST_NAMED"),  # These only limit the length of a text.
}


def is_numeric(node):
    """Say whether an expression is made of nothing but numbers, such as `0.1` or `(7, 2 * 7)`."""
    leaves = [each for each in ast.walk(node) if isinstance(each, ast.Constant | ast.Name)]
    return bool(leaves) and all(
        isinstance(each, ast.Constant) and type(each.value) in (int, float) for each in leaves
    )


def numbers_defined_in(source):
    """Return the names that a module binds to plain numbers at its top level."""
    names = set()
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and is_numeric(statement.value):
            names |= {each.id for each in ast.walk(statement) if isinstance(each, ast.Name)}
    return names


def test_every_number_is_used_and_every_number_that_is_used_exists():
    files = [file for file in PACKAGE.rglob("*.py") if file != Path(tuning.__file__)]
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    used = set(re.findall(r"tuning\.([A-Z_]+)", source))
    assert {name for name in vars(tuning) if name.isupper()} == used


def test_the_model_and_the_sizing_define_no_tuning_number_of_their_own():
    names = set()
    for pattern in MODEL_AND_SIZING:
        files = list(PACKAGE.glob(pattern))
        assert files, pattern
        for file in files:
            names |= numbers_defined_in(file.read_text(encoding="utf-8"))
    assert names == NOT_TUNING


def test_a_number_is_found_however_it_is_written():
    source = "A = 0.1\nB, C = -2, (3, 4 * 7)\nD, E = range(2)\nF = 'text'\nG = A + 1"
    assert numbers_defined_in(source) == {"A", "B", "C"}
