"""Define the options that several commands share, and parse those that hold lists."""

import re
from typing import Annotated

import typer

from cfo.base.errors import CfoError, quoted, require

WorkspaceOption = Annotated[
    str | None,
    typer.Option(
        metavar="DIR",
        help="Where cfo keeps its tables: a folder or s3://BUCKET/PREFIX [$CFO_WORKSPACE or ./cfo-work].",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same output.")]
Jobs = Annotated[int | None, typer.Option(help="Runs at a time [every core].")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="tcp://HOST:PORT", help="Run on a Dask cluster.")
]
HalfLife = Annotated[
    float | None, typer.Option(metavar="N", help="Evidence fades by half over N consumers.")
]


def parse_numbers(text: str, flag: str) -> list[float]:
    """Parse a list such as '4,9,19', in which '4..19' stands for every whole number between."""
    numbers: list[float] = []
    for part in text.split(","):
        span = re.fullmatch(r"\s*(\d{1,4})\.\.(\d{1,4})\s*", part)
        try:
            found = range(int(span[1]), int(span[2]) + 1) if span else [float(part)]
        except ValueError:
            raise CfoError(
                f"{flag}: {quoted(part)} is not a number. Write a list like 4,9,19."
            ) from None
        numbers += [int(value) if float(value).is_integer() else value for value in found]
    return numbers


def parse_sweeps(sweeps: list[str] | None) -> dict[str, list[float]]:
    parsed = {}
    for sweep in sweeps or []:
        name, equals, values = sweep.partition("=")
        require(equals, f"--sweep {quoted(sweep)} needs a setting and values, like beta0=4,9,19.")
        parsed[name.strip().lstrip("-").replace("-", "_")] = parse_numbers(values, "--sweep")
    return parsed


def parse_counts(texts: list[str] | None, flag: str) -> list[int]:
    numbers = [number for text in texts or [] for number in parse_numbers(text, flag)]
    require(all(isinstance(number, int) for number in numbers), f"{flag} takes whole numbers.")
    return [int(number) for number in numbers]


def parse_state(text: str | None) -> dict[str, str]:
    """Parse a state such as 'day=3,received_roi=1', or the name of an edge list's state."""
    if not text or "=" not in text:
        return {"state": text} if text else {}
    pairs = (part.partition("=") for part in text.split(","))
    return {name.strip(): value.strip() for name, _, value in pairs}
