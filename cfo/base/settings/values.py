"""The forms that values take in cfo.toml, and what all its sections share."""

import codecs
import datetime
import json
import re
import unicodedata
import zoneinfo
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from cfo.base.errors import quoted, suggest

DateOrder = Literal["day-first", "month-first", "year-first"]


def identifier(text: str) -> str:
    """A type's name as it appears in columns: lower case, with underscores."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", text).lower()).strip("_")


def toml(value: object) -> str:
    """Text, or a list of texts, as TOML writes it."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def listed(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) is int else item for item in values]


def _zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f'{quoted(name)} is not a time zone. Use a name like "Europe/Paris"'
        ) from None
    return name


def _naive(time: datetime.time) -> datetime.time:
    if time.tzinfo is not None:
        raise ValueError('write the time like "23:59", in quotes and with no zone')
    return time


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise ValueError(f'{quoted(name)} is not an encoding. Use a name like "cp1252"') from None
    return codecs.lookup(name).name


def _variable(value: Any) -> str:
    name = re.fullmatch(r"\$([A-Za-z_]\w*)|\$\{([A-Za-z_]\w*)\}", str(value))
    if not name:  # The value is not repeated, as it may hold a password.
        raise ValueError(
            'put it in an environment variable, and name that, as in "$WAREHOUSE" or "$MAILER_KEY"'
        )
    return f"${name[1] or name[2]}"


def _type_name(name: str) -> str:
    if identifier(name) in ("", "none"):
        raise ValueError(f"{quoted(name)} cannot name an email type ('none' means no email)")
    return identifier(name)


Texts = Annotated[list[str], BeforeValidator(listed)]
Zone = Annotated[str, AfterValidator(_zone)]
Encoding = Annotated[str, AfterValidator(_encoding)]
Variable = Annotated[str, BeforeValidator(_variable)]
TypeName = Annotated[str, AfterValidator(_type_name)]
TypeNames = Annotated[list[TypeName], BeforeValidator(listed)]
Metric = Annotated[str, AfterValidator(identifier)]
Count = Annotated[int, Field(ge=0, le=10**9, strict=True)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
    place: ClassVar[str]

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in values if isinstance(values, dict) else ():
            if key in known:
                continue
            # The top of the file is declared last, and is asked first.
            *sections, top = Section.__subclasses__()
            for section in (top, *sections):
                if key in section.model_fields:
                    raise ValueError(f"'{key}' belongs {section.place}")
            raise ValueError(f"unknown key {quoted(key)}. {suggest(key, known)}")
        return values


Positive = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]
Time = Annotated[datetime.time, AfterValidator(_naive)]
