"""This module holds what cfo needs to call a mailer over HTTP, without ever showing its key.

The address is the `url` under [delivery] in cfo.toml, and the key comes from an environment
variable. Both the sending of emails and the fetching of events use these helpers.
"""

import base64
import email.utils
import ipaddress
import math
import os
import ssl
import time
from collections.abc import Mapping

import httpx

from cfo.base.errors import CfoError, require

_TIMEOUT = httpx.Timeout(30, connect=10)  # in seconds
_MAX_ANSWER_CHARACTERS = 200  # of a server's answer, in a message
_EPOCH_FROM = 1e9  # A larger number in a header is no delay, but a time in seconds since 1970.


def is_loopback(url: str) -> bool:
    """Return whether the URL names this machine."""
    host = httpx.URL(url).host
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def checked_url(url: str) -> str:
    """Return the URL if it is safe to send a key to, and else raise `CfoError`.

    The messages do not repeat the URL, as it may hold a secret.
    """
    try:
        parts = httpx.URL(url)
    except httpx.InvalidURL:
        raise CfoError(
            "url under [delivery] is no web address. Write it like https://host/path."
        ) from None
    require(not parts.userinfo, "url under [delivery] must not hold a password. Use key for it.")
    require(
        parts.host and (parts.scheme == "https" or (parts.scheme == "http" and is_loopback(url))),
        "url under [delivery] must begin with https://. Plain http is for 127.0.0.1 only.",
    )
    return url


def key_in(variable: str | None) -> str:
    """Return the mailer's key from the variable that cfo.toml names, such as "$MAILER_KEY"."""
    require(
        variable,
        'The mailer needs a key. Add key = "$MAILER_KEY" under [delivery], and set that variable.',
    )
    key = os.environ.get(str(variable)[1:], "").strip()
    require(key, f"cfo.toml names {variable}, which is not set. Set it to the mailer's key.")
    require(
        key.isascii() and key.isprintable(),
        f"{variable} has characters that no key has. Set it again.",
    )
    return key


def client_for(url: str) -> httpx.Client:
    """Return a client that follows no redirect, and uses no proxy for an address of this machine."""
    verify: bool | ssl.SSLContext = True
    if httpx.URL(url).scheme != "https":
        # Certificate authorities take long to load, and plain http needs none. This has none.
        verify = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    return httpx.Client(
        timeout=_TIMEOUT, follow_redirects=False, trust_env=not is_loopback(url), verify=verify
    )


def without_key(text: str, key: str) -> str:
    """Return a server's answer as one short line, with any echo of the key replaced by ***."""
    forms = {
        key,
        key.removeprefix("whsec_"),  # a webhook's signing secret
        key.rpartition(":")[2],  # the second half of "id:secret"
        base64.b64encode(key.encode()).decode(),  # as basic authentication sends it
    }
    for form in sorted(filter(None, forms), key=len, reverse=True):
        text = text.replace(form, "***")
    return " ".join(text.split())[:_MAX_ANSWER_CHARACTERS]


def seconds_to_wait(headers: Mapping[str, str]) -> float | None:
    """Return how long a server asks cfo to wait, or None if its headers do not say.

    A header may give a number of seconds, a date, or the time at which a rate limit resets.
    """
    text = headers.get("retry-after") or headers.get("x-ratelimit-reset")
    try:
        number = float(text or "")
    except ValueError:
        parsed = email.utils.parsedate_tz(text)
        return None if parsed is None else max(email.utils.mktime_tz(parsed) - time.time(), 0)
    if not math.isfinite(number):
        return None
    seconds = number - time.time() if number > _EPOCH_FROM else number
    return max(seconds, 0)
