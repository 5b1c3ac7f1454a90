"""Define the types of the values in cfo.toml, and `Section`, the base of all its sections.

Each type checks a value and puts it into one standard form. A check raises `ValueError` with a
message that has no final full stop, and text.py adds the file's name and the key.
"""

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
    """Return a name as it appears in columns: in lower case, with underscores between its words."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", text).lower()).strip("_")


def toml(value: object) -> str:
    """Return a text, or a list of texts, written as a TOML value."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def listed(value: Any) -> Any:
    """Return a list as it is, and a single value as a list of one. Whole numbers become text."""
    values = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) is int else item for item in values]


def _checked_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f'{quoted(name)} is not a time zone. Use a name like "Europe/Paris"'
        ) from None
    return name


def _checked_time(time: datetime.time) -> datetime.time:
    if time.tzinfo is not None:
        raise ValueError('write the time like "23:59", in quotes and with no zone')
    return time


def _checked_encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise ValueError(f'{quoted(name)} is not an encoding. Use a name like "cp1252"') from None
    return codecs.lookup(name).name


def _checked_variable(value: Any) -> str:
    """Return a reference to an environment variable in the form $NAME. ${NAME} is accepted too."""
    name = re.fullmatch(r"\$([A-Za-z_]\w*)|\$\{([A-Za-z_]\w*)\}", str(value))
    if not name:  # The value is not repeated, as it may hold a password.
        raise ValueError(
            'put it in an environment variable, and name that, as in "$WAREHOUSE" or "$MAILER_KEY"'
        )
    return f"${name[1] or name[2]}"


def _checked_type_name(name: str) -> str:
    if identifier(name) in ("", "none"):
        raise ValueError(f"{quoted(name)} cannot name an email type ('none' means no email)")
    return identifier(name)


Texts = Annotated[list[str], BeforeValidator(listed)]  # one text, or a list of them
Zone = Annotated[str, AfterValidator(_checked_zone)]
Encoding = Annotated[str, AfterValidator(_checked_encoding)]
Variable = Annotated[str, BeforeValidator(_checked_variable)]  # such as "$WAREHOUSE"
TypeName = Annotated[str, AfterValidator(_checked_type_name)]  # the name of a type of email
TypeNames = Annotated[list[TypeName], BeforeValidator(listed)]
Metric = Annotated[str, AfterValidator(identifier)]
Count = Annotated[int, Field(ge=0, le=10**9, strict=True)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]
Time = Annotated[datetime.time, AfterValidator(_checked_time)]


class Section(BaseModel):
    """This is the base of every section of cfo.toml.

    It refuses an unknown key, and says where a misplaced one belongs.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)
    place: ClassVar[str]  # where the section's keys go, to complete "'KEY' belongs ..."

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values  # Pydantic deals with that itself.
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in values:
            if key in known:
                continue
            # `Config`, the top of the file, is the last subclass to be defined. It is tried first,
            # since a key that stands below a [section] by mistake most often belongs there.
            *sections, top = Section.__subclasses__()
            for section in (top, *sections):
                if key in section.model_fields:
                    raise ValueError(f"'{key}' belongs {section.place}")
            raise ValueError(f"unknown key {quoted(key)}. {suggest(key, known)}")
        return values
