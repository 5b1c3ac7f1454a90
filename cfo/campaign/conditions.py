"""The conditions under `when`: checked once, and then asked of any facts."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import duckdb
import numpy as np
import polars as pl

from cfo import sql
from cfo.base.errors import CfoError, first_line, quoted, require, suggest
from cfo.campaign.people.rules.facts import Facts

COUNTS = ("received", "opened", "clicked")
_TEXT, _NUMBER, _TRUTH = "varchar", "double", "boolean"
_OF_LITERAL = {"STRING": _TEXT, "INTEGER": _NUMBER, "NUMERIC": _NUMBER, "BOOLEAN": _TRUTH}
_ARITHMETIC = {"+", "-", "*", "/", "//", "%", "abs", "round", "floor", "ceil"}
_EQUALITIES = {
    *("COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN"),
    *("COMPARE_DISTINCT_FROM", "COMPARE_NOT_DISTINCT_FROM"),
}
Node = dict[str, Any]  # of DuckDB's syntax tree


class Word(NamedTuple):
    kind: str  # "day", "attribute", "signal", or one of `COUNTS`
    at: int = 0  # the position of the attribute, signal or action


def words_of(
    attributes: Sequence[str], signals: Sequence[str], actions: Sequence[str]
) -> dict[str, list[Word]]:
    """What each word may mean. As in SQL, case does not matter."""
    meanings = [("day", Word("day"))]
    meanings += [(name, Word("attribute", at)) for at, name in enumerate(attributes)]
    meanings += [(name, Word("signal", at)) for at, name in enumerate(signals)]
    for at, name in enumerate(actions[1:], 1):
        meanings += [(f"{kind}_{name}", Word(kind, at)) for kind in COUNTS]
    words: dict[str, list[Word]] = {}
    for name, word in meanings:
        words.setdefault(name.lower(), []).append(word)
    return words


@cache
def _database() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(config={"enable_external_access": False, "threads": 1})


def _children(value: Any) -> Iterator[Node]:
    """The nearest expressions inside a node."""
    for each in value.values() if isinstance(value, dict) else value:
        if isinstance(each, dict) and "class" in each:
            yield each
        elif isinstance(each, dict | list):
            yield from _children(each)


def _nodes(node: Node) -> Iterator[Node]:
    yield node
    for child in _children(node):
        yield from _nodes(child)


def _name(node: Node) -> str:
    return ".".join(node["column_names"]).lower()


class Condition:
    """Attributes are stored as text, so each is read as the number, truth or text that it is used as."""

    def __init__(self, key: str, text: str, words: Mapping[str, list[Word]]) -> None:
        self.text, self.place = text, f"when.{key} under [live] in cfo.toml"
        root = self._parsed()
        names = dict.fromkeys(_name(n) for n in _nodes(root) if n["class"] == "COLUMN_REF")
        for name in names:
            require(
                name in words,
                f"{self.place} has the unknown word {quoted(name)}. {suggest(name, words)} A condition "
                "may use attributes, signals, day and counts like opened_TYPE; text goes in 'single quotes'.",
            )
            require(
                len(words[name]) == 1,
                f"{self.place} has the word {quoted(name)}, which means two things. Rename the signal "
                "or the column.",
            )
        self.words = {name: words[name][0] for name in names}
        self.types = {
            name: _TRUTH if word.kind == "signal" else _NUMBER
            for name, word in self.words.items()
            if word.kind != "attribute"
        }
        self._infer(root, _TRUTH)
        self.compared = list(self._compared_texts(root))
        self._try_out()

    def _parsed(self) -> Node:
        with _database().cursor() as db:
            found = sql.Runner(sql.Connection(db)).frame(
                "live/parsed_condition", statement=f"select {self.text}"
            )
        tree = json.loads(found.item())
        mend = "Write one like \"not connected and plan <> 'free'\"."
        if tree["error"]:
            cause = str(tree["error_message"]).splitlines()[0]
            raise CfoError(f"{self.place} is not a SQL condition: {cause}. {mend}")
        try:
            duckdb.SQLExpression(self._expression)
        except duckdb.Error:
            raise CfoError(f"{self.place} is more than one condition. {mend}") from None
        root: Node = tree["statements"][0]["node"]["select_list"][0]
        is_plain = all(n["class"] not in ("SUBQUERY", "STAR", "PARAMETER") for n in _nodes(root))
        require(is_plain, f"{self.place} may ask only about the person at hand. {mend}")
        return root

    @property
    def _expression(self) -> str:
        return f"try({self.text}\n)"  # A value that does not fit makes it null.

    def _type_of(self, node: Node) -> str | None:
        if node["class"] == "CONSTANT":
            return _OF_LITERAL.get(node.get("literal", {}).get("kind"))
        if node["class"] == "COLUMN_REF":
            return self.types.get(_name(node))
        return _NUMBER if node.get("function_name") in _ARITHMETIC else None

    def _infer(self, node: Node, expected: str | None) -> None:
        children, kind = list(_children(node)), node["type"]
        if node["class"] == "COLUMN_REF" and expected:
            self.types.setdefault(_name(node), expected)
        beside = next(filter(None, map(self._type_of, children)), None)
        if node["class"] == "CONJUNCTION" or kind == "OPERATOR_NOT":
            expected = _TRUTH
        elif kind.startswith("COMPARE"):
            expected = beside or (_NUMBER if "THAN" in kind or "BETWEEN" in kind else None)
        elif kind == "OPERATOR_COALESCE" or node.get("function_name") in ("least", "greatest"):
            expected = beside or expected
        else:
            expected = self._type_of(node)
        for child in children:
            self._infer(child, expected)

    def _compared_texts(self, root: Node) -> Iterator[tuple[Word, str]]:
        """Yield each attribute that is tested for being a certain text, with that text."""
        for node in (each for each in _nodes(root) if each["type"] in _EQUALITIES):
            children = list(_children(node))
            names = [_name(each) for each in children if each["class"] == "COLUMN_REF"]
            if len(names) == 1 and self.words[names[0]].kind == "attribute":
                texts = (each for each in children if each["class"] == "CONSTANT")
                texts = (each for each in texts if self._type_of(each) == _TEXT)
                yield from ((self.words[names[0]], each["literal"]["text"]) for each in texts)

    def unreadable(self, attributes: pl.DataFrame) -> Iterator[tuple[str, pl.Series]]:
        """Yield each attribute with values that are not what it is used as, and say what that is."""
        for name, word in self.words.items():
            kind = self.types.get(name, _TEXT)
            if word.kind == "attribute" and kind != _TEXT:
                values = attributes.to_series(word.at).drop_nulls()
                texts = _plain_numbers(values) if kind == _NUMBER else values
                read = _selected(pl.DataFrame({"text": texts}), f"try_cast(text as {kind})")
                if read.has_nulls():
                    what = "a number" if kind == _NUMBER else "true or false"
                    yield what, values.filter(read.is_null())

    def _try_out(self) -> None:
        blank = {name: pl.Series([None], dtype=pl.String) for name in self.words}
        try:
            answer = self._answer(blank, 1)
        except duckdb.Error as error:
            cause = first_line(error).partition("Error: ")[2] or first_line(error)
            raise CfoError(
                f"{self.place} cannot be worked out: {cause.rstrip('.')}. Correct it."
            ) from None
        require(
            answer.dtype in (pl.Boolean, pl.Null) or answer.dtype.is_numeric(),
            f'{self.place} is neither true nor false. Compare it with something, as in "day > 2".',
        )

    def _answer(self, columns: Mapping[str, pl.Series], rows: int) -> pl.Series:
        words = {f"word_{at}": each for at, each in enumerate(columns.values())}
        table = pl.DataFrame({"row": np.arange(rows), **words})
        typed = [duckdb.ColumnExpression("row").alias(" row")]  # for a condition with no word
        for at, name in enumerate(columns):
            kind = self.types.get(name, _TEXT)
            collation = " collate nocase" * (kind == _TEXT)
            typed.append(
                duckdb.SQLExpression(f"try_cast(word_{at} as {kind}){collation}").alias(name)
            )
        with _database().cursor() as db:
            found = db.from_arrow(table.to_arrow()).select(*typed)
            return found.select(duckdb.SQLExpression(self._expression)).pl().to_series()

    def __call__(self, facts: Facts) -> np.ndarray:
        """Null is false."""
        columns = {
            name: _column(word, facts, self.types.get(name)) for name, word in self.words.items()
        }
        answer = self._answer(columns, len(facts.day))
        return answer.cast(pl.Boolean).fill_null(False).to_numpy()


def _selected(table: pl.DataFrame, expression: str) -> pl.Series:
    with _database().cursor() as db:
        found = db.from_arrow(table.to_arrow()).select(duckdb.SQLExpression(expression))
        return found.pl().to_series()


@lru_cache(32)
def _formatted_numbers(texts: tuple[str, ...]) -> dict[str, str]:
    """A search asks about the same people many times, and the parser is slow to plan."""
    with _database().cursor() as db:
        rows = sql.Runner(sql.Connection(db)).run(
            "live/formatted_numbers", formatted=pl.DataFrame({"text": texts})
        )
    return {text: repr(number) for text, number in rows if number is not None}


def _plain_numbers(values: pl.Series) -> pl.Series:
    """Return the values with those such as 1,200.00 or $150 written as plain numbers."""
    others = values.filter(values.cast(pl.Float64, strict=False).is_null()).drop_nulls()
    if others.is_empty():
        return values
    return values.replace(_formatted_numbers(tuple(others.unique().sort())))


def _column(word: Word, facts: Facts, kind: str | None) -> pl.Series:
    if word.kind == "attribute":
        values = facts.attributes.to_series(word.at).str.strip_chars()
        return (_plain_numbers(values) if kind == _NUMBER else values).gather(facts.person)
    if word.kind == "signal":
        return pl.Series(facts.signals[:, word.at])
    if word.kind == "day":
        return pl.Series(facts.day + 1)
    return pl.Series(facts.counts[:, word.at, COUNTS.index(word.kind)])
