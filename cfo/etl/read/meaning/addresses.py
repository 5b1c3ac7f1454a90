"""Find the addresses in a cell, however it is written."""

import re
import unicodedata
from email.utils import getaddresses
from urllib.parse import unquote

import duckdb
import polars as pl
import pyarrow as pa

from cfo import sql

_PART = r"[^\s<>\"(),;\[\]@]+"
_ADDRESS = re.compile(rf'({_PART}|"[^"@]+")@{_PART}')
_PLAIN = re.compile(r"\w[\w.+\-]*@[\w.\-]*\w", re.ASCII)  # as in read/addresses.sql
_LINK = re.compile(r"(?i)\b(?:mailto|smtp):(?://)?([^\s?>]*)(\?[^\s>]*)?")
_QUOTES = str.maketrans("“”„«»\u2018\u2019`", '"""""\'\'\'')


def visible(text: str) -> str:
    """Without invisible characters, and with plain spaces and quotes, and accents composed."""
    if text.isascii() and text.isprintable():
        return text.strip()
    spaced = re.sub(r"\s", " ", unicodedata.normalize("NFC", text).translate(_QUOTES))
    return "".join(c for c in spaced if unicodedata.category(c) not in ("Cf", "Cc")).strip()


def addresses_in(text: str) -> list[str]:
    """Each address once, in the case in which it is written."""
    if _PLAIN.fullmatch(text):
        return [text]
    text = _LINK.sub(lambda link: f" {unquote(link[1])} ", visible(text))
    text = re.sub(r" *@ *", "@", text).replace('\\"', '"')
    found = _parsed(text)
    if len(found) < text.count("@"):  # A stray mark derails the parser, so it gets each word alone.
        marks = r"[\s<>\"(),;\[\]|/]+" if text.count("@") > 1 else r"[\s<>\"(),;\[\]]+"
        found += [each for word in re.split(marks, text) for each in _parsed(word)]
    return list({address.lower(): address for address in found}.values())


def _parsed(text: str) -> list[str]:
    if _ADDRESS.fullmatch(text):
        found = [text]
    else:
        try:
            found = [address for _, address in getaddresses([text]) if address in text]
        except RecursionError:  # hundreds of nested brackets
            return []
    return [bare for each in found if _ADDRESS.fullmatch(bare := each.strip("'").rstrip(".'"))]


def _of_each(texts: pa.ChunkedArray) -> pa.Array:
    column = pl.Series(texts)
    found = {text: "\n".join(addresses_in(text)) or text for text in column.unique()}
    return column.replace_strict(found, return_dtype=pl.String).to_arrow().cast(pa.string())


def define_ids(db: duckdb.DuckDBPyConnection) -> None:
    """The macros of read/ids.sql, and those of read/addresses.sql with the parser that they call."""
    sql.run(db, "read/ids")
    try:
        db.sql(sql.text("read/has_parser"))
    except duckdb.CatalogException:
        db.create_function("parsed_addresses", _of_each, ["varchar"], "varchar", type="arrow")  # type: ignore[call-overload]
    sql.run(db, "read/addresses")
