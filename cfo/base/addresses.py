"""Find the addresses in a cell, however it is written."""

import re
import unicodedata
from email.utils import getaddresses
from urllib.parse import unquote

import polars as pl
import pyarrow as pa

_PART = r"[^\s<>\"(),;\[\]@]+"
_ADDRESS = re.compile(rf'({_PART}|"[^"@]+")@{_PART}')
_PLAIN = re.compile(r"\w[\w.+\-]*@[\w.\-]*\w", re.ASCII)  # as in sql/macros/ids.sql
_LINK = re.compile(r"(?i)\b(?:mailto|smtp):(?://)?([^\s?>]*)(\?[^\s>]*)?")
_ESCAPED = re.compile("(?i)%(40|2b)")
_SPACED = re.compile(r"((?:[\w.\-]+ )+)([\w.+\-]+@[\w.\-]+)")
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


def readings_of(text: str) -> list[str]:
    """Also the addresses that a web form may have spoilt: + becomes a space, and @ becomes %40."""
    found = addresses_in(unquote(text) if _ESCAPED.search(text) else text)
    spaced = _SPACED.fullmatch(visible(text))
    if spaced and not _looks_like_a_name(spaced[1].split(), spaced[2]):
        found.append("+".join(spaced[0].split()))
    return found


def _looks_like_a_name(words: list[str], address: str) -> bool:
    return words[0].istitle() and (len(words) > 1 or words[0].lower() in address.lower())


def parsed_addresses(texts: pa.ChunkedArray) -> pa.Array:
    """The function of that name in SQL."""
    column = pl.Series(texts)
    found = {text: "\n".join(readings_of(text)) or text for text in column.unique()}
    return column.replace_strict(found, return_dtype=pl.String).to_arrow().cast(pa.string())
