"""HTTP to an address that the user names, with a key that is never shown."""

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

_TIMEOUT = httpx.Timeout(30, connect=10)


def is_loopback(url: str) -> bool:
    host = httpx.URL(url).host
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def checked_url(url: str) -> str:
    """The messages do not repeat it, as it may hold a secret."""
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
    """It follows no redirect, and a proxy never sees what is meant for this machine."""
    # Plain http needs no authorities, which take long to load. This context trusts nobody.
    verify = httpx.URL(url).scheme == "https" or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    return httpx.Client(
        timeout=_TIMEOUT, follow_redirects=False, trust_env=not is_loopback(url), verify=verify
    )


def without_key(text: str, key: str) -> str:
    """One short line. A server may echo what it was sent."""
    forms = {
        key,
        key.removeprefix("whsec_"),
        key.rpartition(":")[2],
        base64.b64encode(key.encode()).decode(),
    }
    for form in sorted(filter(None, forms), key=len, reverse=True):
        text = text.replace(form, "***")
    return " ".join(text.split())[:200]


def seconds_to_wait(headers: Mapping[str, str]) -> float | None:
    """What a server asks for: in seconds, as a date, or as the epoch at which its limit resets."""
    text = headers.get("retry-after") or headers.get("x-ratelimit-reset")
    try:
        number = float(text or "")
    except ValueError:
        parsed = email.utils.parsedate_tz(text)
        return None if parsed is None else max(email.utils.mktime_tz(parsed) - time.time(), 0)
    return max(number - time.time() * (number > 1e9), 0) if math.isfinite(number) else None
