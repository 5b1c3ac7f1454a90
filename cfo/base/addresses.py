"""Find the email addresses in a cell of a log or a block list, however they are written.

A cell may hold `Ann <ann@example.com>`, a mailto: link, several addresses, or invisible characters.
An opt-out must match its person whatever the form, so the search is generous. The SQL of ingest
handles plain addresses itself, and calls `parsed_addresses` for the rest.
"""

import re
import unicodedata
from email.utils import getaddresses
from urllib.parse import unquote

import polars as pl
import pyarrow as pa

_PART = r"[^\s<>\"(),;\[\]@]+"  # what may stand on either side of the @
_ADDRESS = re.compile(rf'({_PART}|"[^"@]+")@{_PART}')
_PLAIN_ADDRESS = re.compile(r"\w[\w.+\-]*@[\w.\-]*\w", re.ASCII)  # as in sql/macros/ids.sql
# The first group is a link's address, and the second is its query, such as ?subject=Hello.
_LINK = re.compile(r"(?i)\b(?:mailto|smtp):(?://)?([^\s?>]*)(\?[^\s>]*)?")
_ESCAPED_AT_OR_PLUS = re.compile("(?i)%(40|2b)")
# In "ann news@example.com", the first group is "ann " and the second is the address.
_WORDS_THEN_ADDRESS = re.compile(r"((?:[\w.\-]+ )+)([\w.+\-]+@[\w.\-]+)")
_PLAIN_QUOTES = str.maketrans("“”„«»\u2018\u2019`", '"""""\'\'\'')


def visible(text: str) -> str:
    """Return the text without invisible characters.

    Its spaces and quotes are made plain, and its accents are composed.
    """
    if text.isascii() and text.isprintable():
        return text.strip()
    spaced = re.sub(r"\s", " ", unicodedata.normalize("NFC", text).translate(_PLAIN_QUOTES))
    invisible = ("Cf", "Cc")  # Unicode's format and control characters
    return "".join(c for c in spaced if unicodedata.category(c) not in invisible).strip()


def addresses_in(text: str) -> list[str]:
    """Return each address in the text once, without changing its case."""
    if _PLAIN_ADDRESS.fullmatch(text):
        return [text]
    text = _LINK.sub(lambda link: f" {unquote(link[1])} ", visible(text))
    text = re.sub(r" *@ *", "@", text).replace('\\"', '"')
    addresses = _parsed(text)
    if len(addresses) < text.count("@"):
        # Stray punctuation has derailed the parser, so it is given each word alone. Between several
        # addresses, | and / separate words too.
        separators = r"[\s<>\"(),;\[\]|/]+" if text.count("@") > 1 else r"[\s<>\"(),;\[\]]+"
        addresses += [address for word in re.split(separators, text) for address in _parsed(word)]
    return list({address.lower(): address for address in addresses}.values())


def _parsed(text: str) -> list[str]:
    """Return the addresses that the standard library's parser finds, without quotes or a full stop."""
    if _ADDRESS.fullmatch(text):
        candidates = [text]
    else:
        try:
            candidates = [address for _, address in getaddresses([text]) if address in text]
        except RecursionError:  # The text has hundreds of nested brackets.
            return []
    stripped = (candidate.strip("'").rstrip(".'") for candidate in candidates)
    return [address for address in stripped if _ADDRESS.fullmatch(address)]


def readings_of(text: str) -> list[str]:
    """Return the addresses in the text, and those that it may have been before a web form spoilt it.

    A form can turn + into a space, and @ into %40. So "ann news@example.com" is also read as
    "ann+news@example.com".
    """
    addresses = addresses_in(unquote(text) if _ESCAPED_AT_OR_PLUS.search(text) else text)
    match = _WORDS_THEN_ADDRESS.fullmatch(visible(text))
    if match:
        words, address = match[1].split(), match[2]
        if not _looks_like_a_name(words, address):
            addresses.append("+".join([*words, address]))
    return addresses


def _looks_like_a_name(words: list[str], address: str) -> bool:
    """Return whether the words before an address are its owner's name, as in "Ann ann@example.com"."""
    return words[0].istitle() and (len(words) > 1 or words[0].lower() in address.lower())


def parsed_addresses(texts: pa.ChunkedArray) -> pa.Array:
    """Return each text's `readings_of`, one to a line, or the text itself if it has none.

    Every DuckDB connection has this as an SQL function of the same name.
    """
    column = pl.Series(texts)
    readings = {text: "\n".join(readings_of(text)) or text for text in column.unique()}
    return column.replace_strict(readings, return_dtype=pl.String).to_arrow().cast(pa.string())
