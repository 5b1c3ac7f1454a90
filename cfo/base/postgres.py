"""A transaction on a PostgreSQL server, whose errors never show the password."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import unquote

from cfo.base.errors import CfoError, import_extra, require

_URL = re.compile(r"postgres(?:ql)?://(?:[^:@/]*(?::([^@/]*))?@)?[^@/?]*(?:/[^@?]*)?(?:\?(.*))?")


def url_in(variable: str) -> str:
    url = os.environ.get(variable[1:], "").strip()
    require(url, f"cfo.toml names {variable}, which is not set. Set it to a postgresql:// URL.")
    require(
        _URL.fullmatch(url),
        f"{variable} is not like postgresql://user:password@host:5432/database. Correct it; in a "
        "password, write @ as %40 and / as %2F.",
    )
    return url


def identifier(name: str) -> str:
    """Return the name of a column, table or schema in quotes, as SQL writes it."""
    return '"' + name.replace('"', '""') + '"'


@contextmanager
def transaction(variable: str, failure: str, mend: str) -> Iterator[Any]:
    """A cursor. What it did is committed if the block ends well."""
    import pyarrow

    driver, url = import_extra("adbc_driver_postgresql.dbapi", "postgres"), url_in(variable)
    options = _URL.sub(r"\2", url)  # A password may hold ? and & too.
    joint = "&" if options else "" if url.endswith("?") else "?"
    patient = "" if "connect_timeout=" in options else f"{joint}connect_timeout=30"
    connection = cursor = None
    try:
        connection = driver.connect(url + patient)
        cursor = connection.cursor()
        yield cursor
        connection.commit()
    except (driver.Error, pyarrow.ArrowException, OSError) as error:
        if getattr(error, "errno", None):
            raise  # of the disk, not the server
        cause = _gist(str(error), url)
        if connection is None and re.search("URI|percent-encoded", cause):
            cause = f"{variable} cannot be read as a URL"  # libpq would quote a part of it
            mend = "In a password, write % as %25, & as %26 and = as %3D"
        elif connection is None:
            mend = f"Check that the server is up, and the user and password in {variable}"
        elif re.search("(?i)terminat|closed the conn|no connection|connection.*lost|EOF", cause):
            mend = "The connection was cut: run the command again"
        raise CfoError(f"{failure} ({cause}). {mend}.") from None
    finally:
        for each in filter(None, (cursor, connection)):
            with suppress(driver.Error):
                each.close()


def _gist(message: str, url: str) -> str:
    secrets = re.findall(r"^\w+://[^:@/]*:([^@/]+)@|[?&]\w*password=([^&]+)", url)
    for secret in (text for found in secrets for text in found if text):
        message = message.replace(secret, "***").replace(unquote(secret), "***")
    line = message.strip().partition("\n")[0]
    return re.sub(r"^.*\[libpq\] *|Failed to [^:]*: *| {2,}", " ", line).strip(" .")[:300]
