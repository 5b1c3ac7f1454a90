"""Read cfo.toml, and say what is wrong with it."""

import re
import tomllib

from pydantic import (
    ValidationError,
)

from cfo.base.errors import CfoError, quoted
from cfo.base.files.bucket import Location
from cfo.base.files.text import marked_encoding
from cfo.base.settings.config import Config

CONFIG_NAME = "cfo.toml"


def read_config_text(path: Location) -> str:
    """Less the password of any URL, even in a comment, since the workspace keeps this text."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise CfoError(f"{path} cannot be read ({error.strerror}). Check the path.") from None
    try:
        text = content.decode(marked_encoding(content) or "utf-8")
    except UnicodeError:
        raise CfoError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    text = re.sub(r"(postgres(?:ql)?://[^\s:/@]*):\S*@", r"\1@", re.sub("\r\n?", "\n", text))
    return re.sub(r"(postgres(?:ql)?://\S*?[?&]\w*password=)[^\s\"']*", r"\1", text)


def parse_config(text: str, name: object = CONFIG_NAME) -> Config:
    try:
        return Config.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise CfoError(f"{name} is not valid TOML: {error}. Correct that line.") from None
    except ValidationError as error:
        first = error.errors()[0]
        parts = [f"#{p + 1}" if isinstance(p, int) else p for p in first["loc"] if p != "[key]"]
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] not in ("value_error", "missing"):
            cause += f", not {quoted(first['input'])}"
        where = f" at {' '.join(parts)}:" if parts else ""
        raise CfoError(f"{name}:{where} {cause}{'' if cause[-1] in '.?' else '.'}") from None
