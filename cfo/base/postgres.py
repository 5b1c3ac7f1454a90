"""Open a transaction on the user's PostgreSQL server, for reading logs or writing tables.

cfo.toml names an environment variable, such as "$WAREHOUSE", that holds the server's URL. No error
message ever shows the password in that URL.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import unquote

from cfo.base.errors import CfoError, import_extra, require

# The two groups are the password, and the options after the ?.
_URL = re.compile(r"postgres(?:ql)?://(?:[^:@/]*(?::([^@/]*))?@)?[^@/?]*(?:/[^@?]*)?(?:\?(.*))?")
_CONNECT_TIMEOUT = "connect_timeout=30"  # in seconds


def url_in(variable: str) -> str:
    """Return the URL in the environment variable, whose name begins with $, after checking its form."""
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
    """Yield a cursor, and commit what it did if the block ends without an error.

    An error of the server becomes a `CfoError` that reads "FAILURE (cause). MEND.", so `failure`
    says what did not happen and `mend` says what to do about it.
    """
    import pyarrow

    driver = import_extra("adbc_driver_postgresql.dbapi", "postgres")
    url = url_in(variable)
    connection = cursor = None
    try:
        connection = driver.connect(_with_timeout(url))
        cursor = connection.cursor()
        yield cursor
        connection.commit()
    except (driver.Error, pyarrow.ArrowException, OSError) as error:
        if getattr(error, "errno", None):
            raise  # This error is the local disk's, not the server's.
        cause = _safe_cause(str(error), url)
        if connection is None and re.search("URI|percent-encoded", cause):
            cause = f"{variable} cannot be read as a URL"  # libpq's message quotes part of it.
            mend = "In a password, write % as %25, & as %26 and = as %3D"
        elif connection is None:
            mend = f"Check that the server is up, and the user and password in {variable}"
        elif re.search("(?i)terminat|closed the conn|no connection|connection.*lost|EOF", cause):
            mend = "The connection was cut: run the command again"
        raise CfoError(f"{failure} ({cause}). {mend}.") from None
    finally:
        for resource in filter(None, (cursor, connection)):
            with suppress(driver.Error):
                resource.close()


def _with_timeout(url: str) -> str:
    """Add a limit on the time to connect, unless the URL has one."""
    options = _URL.sub(r"\2", url)  # Splitting at ? would not do, since a password may hold one.
    if "connect_timeout=" in options:
        return url
    if options:
        return f"{url}&{_CONNECT_TIMEOUT}"
    return f"{url.removesuffix('?')}?{_CONNECT_TIMEOUT}"


def _safe_cause(message: str, url: str) -> str:
    """Return the first line of the driver's message, without its prefixes or the URL's password."""
    # A password stands before the @, or in an option. Each match has one of the two.
    matches = re.findall(r"^\w+://[^:@/]*:([^@/]+)@|[?&]\w*password=([^&]+)", url)
    for in_login, in_option in matches:
        secret = in_login or in_option
        message = message.replace(secret, "***").replace(unquote(secret), "***")
    line = message.strip().partition("\n")[0]
    return re.sub(r"^.*\[libpq\] *|Failed to [^:]*: *| {2,}", " ", line).strip(" .")[:300]
