"""The [[sources]] to start from, written from what the files hold."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cfo.base.errors import CfoError
from cfo.base.settings.config import Config
from cfo.base.settings.sources import Source
from cfo.base.settings.values import toml
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.formats.file_formats import open_file
from cfo.etl.read.formats.opened import Opened
from cfo.etl.read.meaning.column_names import candidates
from cfo.etl.read.meaning.columns import recognised_table
from cfo.etl.read.meaning.event_names import SENDS, usual_event
from cfo.etl.read.meaning.mapping import ROLES, Mapping
from cfo.etl.read.parsing.load_plan import mappings_for
from cfo.etl.read.parsing.source_rows import MappedFile
from cfo.etl.read.proposals.proposed_campaign import CampaignColumns
from cfo.store.database import Store

_PINNED = (
    "consumer",
    "time",
    "timezone",
    "event",
    "every_row",
    "flag",
    "type",
    "message",
    "machine",
)


@dataclass(frozen=True)
class Draft:
    sources: list[str]  # a block of cfo.toml for each kind of file
    labels: set[str]  # of the sends
    campaign: CampaignColumns


def source_blocks(
    opened: Opened, files: Sequence[str], campaign: CampaignColumns | None = None
) -> tuple[str, list[str]]:
    """The [[sources]] for files like this one, and the labels of its sends."""
    columns = opened.columns or {}
    guesses: dict[str, Any] = {role: candidates(columns, role)[:1] for role in ("time", "type")}
    guesses |= {role: next(iter(candidates(columns, role)), None) for role in ("consumer", "event")}
    mappings = [Mapping(files=[], **guesses)]
    with suppress(CfoError):
        mappings = mappings_for(opened, Source(files=[]), files[0], {})
    # A block would override what the provider's file says.
    known = opened.export or recognised_table(columns, files[0])
    blocks, labels = (
        [f"# {toml(files)}: {known.name}, recognised from the content.\n"] if known else [],
        [],
    )
    for mapping in mappings:
        file = MappedFile(opened, mapping, "UTC")
        words = file.rows().run("read/found_words")
        names = list(dict.fromkeys(name for name, _, _ in words))
        labels += [label for name, label, _ in words if usual_event(name) in SENDS]
        if campaign:
            campaign.add(file, names)
        if known or (
            mapping.flag and not mapping.is_flagged_by_time
        ):  # A send's block implies its flags.
            blocks += (
                []
                if opened.export
                else [f"# Read as {'; '.join(_settings(mapping, (*_PINNED, *ROLES)))}\n"]
            )
        else:
            blocks.append(_block(mapping, files, list(columns), names))
    return ("" if known else "\n").join(blocks), labels


def _settings(mapping: Mapping, keys: Iterable[str]) -> list[str]:
    values = {key: getattr(mapping, key) for key in keys if getattr(mapping, key)}
    return [
        f"{k} = {toml(v[0] if isinstance(v, list) and len(v) == 1 else v)}"
        for k, v in values.items()
    ]


def _block(mapping: Mapping, files: Sequence[str], columns: list[str], names: list[str]) -> str:
    lines = ["[[sources]]", f"files = {toml(files)}", f"# Its columns: {toml(columns[:60])}"]
    lines += _settings(mapping, _PINNED)
    lines += [
        f'# {role} = "a column"' for role in ("consumer", "time") if not getattr(mapping, role)
    ]
    if not mapping.type and mapping.every_row in (None, *SENDS):
        lines.append('# type = "a column"  # the campaign or kind of email, if it has sends')
    if not mapping.event and not mapping.every_row:
        lines.append('# event = "a column"  # or, if the rows are all alike: every_row = "signup"')
    # Once a role is written down, a new column of that kind is no longer found.
    if found := _settings(mapping, (role for role in ROLES if role not in _PINNED)):
        lines += ["# These were found by their names. Remove a # to keep that one as it is."]
        lines += [f"# {line}" for line in found]
    if meant := {name: event for name in names if (event := usual_event(name)) and event != name}:
        lines.append(
            "# Events: " + ", ".join(f"{toml(name)} is {event}" for name, event in meant.items())
        )
    if unknown := [name for name in names if name and not usual_event(name)]:
        lines.append(f"# Events that cfo does not know: {toml(unknown[:30])}")
        lines += [
            f"# events.{e} = []"
            for e in ("signup", "sent", "open", "click", "convert", "unsubscribe")
        ]
    return "\n".join(lines) + "\n"


def draft_of(store: Store, folder: Path, files: Sequence[Origin]) -> Draft:
    """Files that would get the same block share one."""
    alike: dict[str, list[str]] = {}
    labels: set[str] = set()
    campaign = CampaignColumns()
    for file in files:
        name = Path(file.name).relative_to(folder).as_posix()
        try:
            with open_file(store, Config(), file) as opened:
                if opened is None:
                    continue
                block, sent = source_blocks(opened, [name], campaign)
        except CfoError as error:
            block, sent = f"# {toml([name])} could not be read: {toml(str(error))}\n", []
        alike.setdefault(block.replace(toml([name]), "\0"), []).append(name)
        labels.update(sent)
    blocks = [block.replace("\0", toml(members)) for block, members in alike.items()]
    return Draft(blocks, labels, campaign)
