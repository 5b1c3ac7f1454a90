"""This module reads the text of cfo.toml, parses it into a `Config`, and says what is wrong with it."""

import re
import tomllib

from pydantic import ValidationError

from cfo.base.errors import CfoError, quoted
from cfo.base.files.bucket import Location
from cfo.base.files.text import marked_encoding
from cfo.base.settings.config import Config

CONFIG_NAME = "cfo.toml"
# A PostgreSQL URL can hold a password in two places. In each pattern, the group is what comes before.
_PASSWORD_IN_LOGIN = re.compile(r"(postgres(?:ql)?://[^\s:/@]*):\S*@")
_PASSWORD_IN_OPTIONS = re.compile(r"(postgres(?:ql)?://\S*?[?&]\w*password=)[^\s\"']*")


def read_config_text(path: Location) -> str:
    """Return the file's text, without the password of any PostgreSQL URL.

    Even one in a comment is removed, since the workspace stores this text.
    """
    try:
        content = path.read_bytes()
    except OSError as error:
        raise CfoError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    try:
        text = content.decode(marked_encoding(content) or "utf-8")
    except UnicodeError:
        raise CfoError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    text = re.sub("\r\n?", "\n", text)
    text = _PASSWORD_IN_LOGIN.sub(r"\1@", text)
    return _PASSWORD_IN_OPTIONS.sub(r"\1", text)


def parse_config(text: str, name: object = CONFIG_NAME) -> Config:
    """Return the settings in the text. An error's message begins with the file's `name`."""
    try:
        return Config.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise CfoError(f"{name} is not valid TOML: {error}. Correct that line.") from None
    except ValidationError as error:
        raise CfoError(f"{name}: {_describe_first_fault(error)}") from None


def _describe_first_fault(error: ValidationError) -> str:
    """Return where the first fault is and what it is, as in "at sources #1: unknown key 'x'."."""
    fault = error.errors()[0]
    cause = fault["msg"].removeprefix("Value error, ")
    # cfo's own checks quote the value where that is safe, and a missing key has none.
    if fault["type"] not in ("value_error", "missing"):
        cause += f", not {quoted(fault['input'])}"
    if not cause.endswith((".", "?")):
        cause += "."
    # The location is a path of keys and list positions. "[key]" marks a fault in the key itself.
    path = [
        f"#{step + 1}" if isinstance(step, int) else step
        for step in fault["loc"]
        if step != "[key]"
    ]
    return f"at {' '.join(path)}: {cause}" if path else cause
