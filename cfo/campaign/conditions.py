"""Parse, check and evaluate the `when` conditions under [live] in cfo.toml.

A condition is a SQL expression, such as `not connected and plan <> 'free'`, which must be true for
an email type to go to a person. Its column names are called words here. DuckDB parses it once, so
that mistakes get a clear message, and then evaluates it for any set of people, in a database that
has no access to files.
"""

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

COUNTS = ("received", "opened", "clicked")  # A condition may count these, as in opened_TYPE.
_TEXT, _NUMBER, _BOOLEAN = "varchar", "double", "boolean"
_TYPE_OF_LITERAL = {"STRING": _TEXT, "INTEGER": _NUMBER, "NUMERIC": _NUMBER, "BOOLEAN": _BOOLEAN}
_ARITHMETIC = {"+", "-", "*", "/", "//", "%", "abs", "round", "floor", "ceil"}
_EQUALITIES = {
    *("COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN"),
    *("COMPARE_DISTINCT_FROM", "COMPARE_NOT_DISTINCT_FROM"),
}
Node = dict[str, Any]  # a node of DuckDB's syntax tree, as JSON


class Word(NamedTuple):
    """This says what a column name in a condition refers to."""

    kind: str  # "day", "attribute", "signal", or one of `COUNTS`
    at: int = 0  # the position of the attribute, signal or action


def words_of(
    attributes: Sequence[str], signals: Sequence[str], actions: Sequence[str]
) -> dict[str, list[Word]]:
    """Return the possible meanings of each word, by its name in lower case.

    A word has more than one if, say, an attribute and a signal share a name.
    """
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
    """Yield the expressions that lie directly inside a node, however its JSON nests them."""
    for each in value.values() if isinstance(value, dict) else value:
        if isinstance(each, dict) and "class" in each:
            yield each
        elif isinstance(each, dict | list):
            yield from _children(each)


def _nodes(node: Node) -> Iterator[Node]:
    """Yield this node and every expression below it."""
    yield node
    for child in _children(node):
        yield from _nodes(child)


def _name(node: Node) -> str:
    """Return the word that a column reference names."""
    return ".".join(node["column_names"]).lower()


class Condition:
    """A condition is one checked `when` expression. Call it to evaluate it for some people.

    `key` is the email type that it governs. Attributes are stored as text, so the type of each is
    inferred from its use: `seats > 3` reads seats as a number, and `not trial` reads trial as a
    boolean.
    """

    def __init__(self, key: str, text: str, words: Mapping[str, list[Word]]) -> None:
        self.text = text
        self.place = f"when.{key} under [live] in cfo.toml"  # for messages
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
        # This has each word's SQL type. An attribute that gets none by inference is read as text.
        self.types = {
            name: _BOOLEAN if word.kind == "signal" else _NUMBER
            for name, word in self.words.items()
            if word.kind != "attribute"
        }
        self._infer_types(root, _BOOLEAN)
        # condition_checks.py uses these, and `unreadable`, to warn of values that do not fit the log.
        self.compared = list(self._compared_texts(root))
        self._try_out()

    def _parsed(self) -> Node:
        """Return the root of the syntax tree, or raise `CfoError` unless the text is one plain expression."""
        with _database().cursor() as db:
            parsed = sql.Runner(sql.Connection(db)).frame(
                "live/parsed_condition", statement=f"select {self.text}"
            )
        tree = json.loads(parsed.item())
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
        # With `try`, a value that does not fit makes the result null. The line break ends any SQL
        # comment in the text, which would otherwise swallow the closing bracket.
        return f"try({self.text}\n)"

    def _type_of(self, node: Node) -> str | None:
        """Return the SQL type of an expression, or None if it is not known yet."""
        if node["class"] == "CONSTANT":
            return _TYPE_OF_LITERAL.get(node.get("literal", {}).get("kind"))
        if node["class"] == "COLUMN_REF":
            return self.types.get(_name(node))
        return _NUMBER if node.get("function_name") in _ARITHMETIC else None

    def _infer_types(self, node: Node, expected: str | None) -> None:
        """Enter in `self.types` the type of each attribute below this node. Its first use decides.

        `expected` is the type that the node's own value should have, if that is known.
        """
        children = list(_children(node))
        operator = node["type"]
        if node["class"] == "COLUMN_REF" and expected:
            self.types.setdefault(_name(node), expected)
        known_operand_type = next(filter(None, map(self._type_of, children)), None)
        operand_type: str | None
        if node["class"] == "CONJUNCTION" or operator == "OPERATOR_NOT":
            operand_type = _BOOLEAN
        elif operator.startswith("COMPARE"):
            is_ordering = "THAN" in operator or "BETWEEN" in operator
            operand_type = known_operand_type or (_NUMBER if is_ordering else None)
        elif operator == "OPERATOR_COALESCE" or node.get("function_name") in ("least", "greatest"):
            operand_type = known_operand_type or expected
        else:
            operand_type = self._type_of(node)
        for child in children:
            self._infer_types(child, operand_type)

    def _compared_texts(self, root: Node) -> Iterator[tuple[Word, str]]:
        """Yield each attribute that is tested for being a certain text, with that text."""
        for node in (each for each in _nodes(root) if each["type"] in _EQUALITIES):
            children = list(_children(node))
            names = [_name(each) for each in children if each["class"] == "COLUMN_REF"]
            if len(names) == 1 and self.words[names[0]].kind == "attribute":
                for child in children:
                    if child["class"] == "CONSTANT" and self._type_of(child) == _TEXT:
                        yield self.words[names[0]], child["literal"]["text"]

    def unreadable(self, attributes: pl.DataFrame) -> Iterator[tuple[str, pl.Series]]:
        """Yield, for each attribute that does not always fit its type, that type in words and the misfits."""
        for name, word in self.words.items():
            kind = self.types.get(name, _TEXT)
            if word.kind == "attribute" and kind != _TEXT:
                values = attributes.to_series(word.at).drop_nulls()
                texts = _plain_numbers(values) if kind == _NUMBER else values
                read = _select(pl.DataFrame({"text": texts}), f"try_cast(text as {kind})")
                if read.has_nulls():
                    what = "a number" if kind == _NUMBER else "true or false"
                    yield what, values.filter(read.is_null())

    def _try_out(self) -> None:
        """Evaluate the condition on one row of nulls, and raise `CfoError` if that fails."""
        blank = {name: pl.Series([None], dtype=pl.String) for name in self.words}
        try:
            answer = self._evaluate(blank, 1)
        except duckdb.Error as error:
            cause = first_line(error).partition("Error: ")[2] or first_line(error)
            raise CfoError(
                f"{self.place} cannot be worked out: {cause.rstrip('.')}. Correct it."
            ) from None
        require(
            answer.dtype in (pl.Boolean, pl.Null) or answer.dtype.is_numeric(),
            f'{self.place} is neither true nor false. Compare it with something, as in "day > 2".',
        )

    def _evaluate(self, columns: Mapping[str, pl.Series], rows: int) -> pl.Series:
        """Return the expression's value in each row, given a column for each of its words."""
        words = {f"word_{at}": each for at, each in enumerate(columns.values())}
        table = pl.DataFrame({"row": np.arange(rows), **words})
        # A condition with no words still needs a column. The space keeps its name apart from theirs.
        typed = [duckdb.ColumnExpression("row").alias(" row")]
        for at, name in enumerate(columns):
            sql_type = self.types.get(name, _TEXT)
            cast = f"try_cast(word_{at} as {sql_type})"
            if sql_type == _TEXT:
                cast += " collate nocase"
            typed.append(duckdb.SQLExpression(cast).alias(name))
        with _database().cursor() as db:
            typed_table = db.from_arrow(table.to_arrow()).select(*typed)
            return typed_table.select(duckdb.SQLExpression(self._expression)).pl().to_series()

    def __call__(self, facts: Facts) -> np.ndarray:
        """Return whether the condition holds for each row of `facts`. A null result counts as false."""
        columns = {
            name: _values_of(word, facts, self.types.get(name)) for name, word in self.words.items()
        }
        answer = self._evaluate(columns, len(facts.day))
        return answer.cast(pl.Boolean).fill_null(False).to_numpy()


def _select(table: pl.DataFrame, expression: str) -> pl.Series:
    with _database().cursor() as db:
        selected = db.from_arrow(table.to_arrow()).select(duckdb.SQLExpression(expression))
        return selected.pl().to_series()


@lru_cache(32)
def _formatted_numbers(texts: tuple[str, ...]) -> dict[str, str]:
    """Map each text such as 1,200.00 or $150 to a plain number, and leave out those that are none.

    It is cached, since planning asks about the same people many times and the query is slow to
    start.
    """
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


def _values_of(word: Word, facts: Facts, kind: str | None) -> pl.Series:
    """Return the word's value in each row of `facts`. `kind` is the SQL type that it is used as."""
    if word.kind == "attribute":
        values = facts.attributes.to_series(word.at).str.strip_chars()
        return (_plain_numbers(values) if kind == _NUMBER else values).gather(facts.person)
    if word.kind == "signal":
        return pl.Series(facts.signals[:, word.at])
    if word.kind == "day":
        return pl.Series(facts.day + 1)  # `facts` counts days from 0, and a condition from 1.
    return pl.Series(facts.counts[:, word.at, COUNTS.index(word.kind)])
