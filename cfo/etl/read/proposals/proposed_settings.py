"""Write the [[sources]] blocks that a user can start from, going by what the files hold.

`cfo init` puts them into a new cfo.toml, and an ingest shows them for a file that it cannot
recognise. Each block spells out what cfo guessed, so that the user can check and correct it. A
*mapping* says which column has which *role*, such as the consumer or the time.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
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
from cfo.etl.read.meaning.providers import Export
from cfo.etl.read.parsing.load_plan import mappings_for
from cfo.etl.read.parsing.source_rows import MappedFile
from cfo.etl.read.proposals.file_patterns import patterns_for
from cfo.etl.read.proposals.proposed_campaign import CampaignColumns
from cfo.store.database import Store

# A block sets these keys. Any other role that was found is only shown in a comment.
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
_MOST_COLUMNS_SHOWN = 60
_MOST_EVENTS_SHOWN = 30


@dataclass(frozen=True)
class Draft:
    """Holds the parts of a new cfo.toml that come from reading the files."""

    sources: list[str]  # a block of cfo.toml for each kind of file
    labels: set[str]  # of the sends
    campaign: CampaignColumns  # the columns that could serve as attributes, amounts and the like
    tables: list[str]  # a block for each file that is the copy of a database's table


@dataclass
class _FileKind:
    """Holds files that are read alike, and so share their blocks."""

    export: Export | None  # set if they are a known provider's
    columns: list[str]
    mappings: list[Mapping]
    files: list[str] = field(default_factory=list, compare=False)
    # The event names that each mapping finds, by its position in `mappings`.
    events: dict[int, list[str]] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, opened: Opened, path: str) -> "_FileKind":
        """Return a file's kind. If it cannot be recognised, its mapping has what could be guessed."""
        columns = opened.columns or {}
        try:
            mappings = mappings_for(opened, Source(files=[]), path, {})
        except CfoError:
            guesses: dict[str, Any] = {}
            for role in ("time", "type"):
                guesses[role] = candidates(columns, role)[:1]
            for role in ("consumer", "event"):
                guesses[role] = next(iter(candidates(columns, role)), None)
            mappings = [Mapping(files=[], **guesses)]
        return cls(opened.export or recognised_table(columns, path), list(columns), mappings)

    def read(self, opened: Opened, campaign: CampaignColumns | None = None) -> list[str]:
        """Note the events of one of its files, and return the labels of its sends.

        If `campaign` is given, the file's columns are added to it too.
        """
        labels = []
        for at, mapping in enumerate(self.mappings):
            file = MappedFile(opened, mapping, "UTC")
            words = file.rows().run("read/found_words")
            names = list(dict.fromkeys(name for name, _, _ in words))
            self.events[at] = list(dict.fromkeys([*self.events.get(at, ()), *names]))
            labels += [label for name, label, _ in words if usual_event(name) in SENDS]
            if campaign:
                campaign.add(file, names)
        return labels

    def text(self, patterns: Sequence[str]) -> str:
        """Return the blocks for the files that these patterns match.

        A provider's files get only comments, since a block would overrule the provider's mapping.
        So do flags such as `opened`, since the block for the sends implies them.
        """
        parts = []
        if self.export:
            parts.append(f"# {toml(patterns)}: {self.export.name}, recognised from the content.\n")
        for at, mapping in enumerate(self.mappings):
            is_implied = mapping.flag and not mapping.is_flagged_by_time
            if not self.export and not is_implied:
                place = [f"files = {toml(patterns)}"]
                parts.append(_block(mapping, place, self.columns, self.events.get(at, [])))
            elif self.columns:
                parts.append(_read_as(mapping) + "\n")
        separator = "" if self.export else "\n"
        return separator.join(parts)

    def table_text(self, place: Sequence[str]) -> str:
        """Return the block that a database's table always needs. The lines `place` open it."""
        if len(self.mappings) == 1 and not self.export:
            return _block(self.mappings[0], place, self.columns, self.events.get(0, []))
        return "\n".join(["[[sources]]", *place, *map(_read_as, self.mappings), ""])


def source_blocks(opened: Opened, name: str) -> str:
    """Return the [[sources]] for this file."""
    kind = _FileKind.of(opened, name)
    kind.read(opened)
    return kind.text([name])


def _read_as(mapping: Mapping) -> str:
    """Return a comment that shows the whole mapping on one line."""
    return f"# Read as {'; '.join(_settings(mapping, (*_PINNED, *ROLES)))}"


def _settings(mapping: Mapping, keys: Iterable[str]) -> list[str]:
    """Return a line of TOML for each of these keys that has a value."""
    lines = []
    for key in dict.fromkeys(keys):
        value = getattr(mapping, key)
        if value:
            is_single = isinstance(value, list) and len(value) == 1
            lines.append(f"{key} = {toml(value[0] if is_single else value)}")
    return lines


def _block(mapping: Mapping, place: Sequence[str], columns: list[str], names: list[str]) -> str:
    """Return a mapping as a block of cfo.toml.

    `place` has the lines that say what it reads, and `names` has its events.
    """
    lines = ["[[sources]]", *place, f"# Its columns: {toml(columns[:_MOST_COLUMNS_SHOWN])}"]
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
    synonyms = [name for name in names if usual_event(name) not in (None, name)]
    if synonyms:
        meanings = (f"{toml(name)} is {usual_event(name)}" for name in synonyms)
        lines.append("# Events: " + ", ".join(meanings))
    if unknown := [name for name in names if name and not usual_event(name)]:
        shown = toml(unknown[:_MOST_EVENTS_SHOWN])
        lines.append(
            f"# Other events, each used only if it is a signal or is listed below: {shown}"
        )
        lines += [
            f"# events.{event} = []"
            for event in ("signup", "sent", "open", "click", "convert", "unsubscribe")
        ]
    return "\n".join(lines) + "\n"


def draft_of(
    store: Store, folder: Path, files: dict[Origin, list[str]], places: dict[str, list[str]]
) -> Draft:
    """Read the files, and return the settings that they suggest.

    `files` has each origin to open, with the paths under `folder` that it stands for. If the files
    are copies of a database's tables, `places` has the lines of cfo.toml that read each table.
    """
    kinds: list[_FileKind] = []
    faults: list[str] = []
    labels: set[str] = set()
    campaign = CampaignColumns()
    all_names = []
    for file, paths in files.items():
        names = sorted(Path(path).relative_to(folder).as_posix() for path in paths)
        all_names += names
        try:
            with open_file(store, Config(), file) as opened:
                if opened is None:
                    continue
                its_kind = _FileKind.of(opened, names[0])
                kind = next((each for each in kinds if each == its_kind), its_kind)
                labels.update(kind.read(opened, campaign))
        except CfoError as error:
            faults.append(f"# {toml(names)} could not be read: {toml(str(error))}\n")
            continue
        kind.files += names
        if kind is its_kind:
            kinds.append(kind)
    blocks = [
        kind.text(patterns_for(kind.files, sorted(set(all_names) - set(kind.files))))
        for kind in kinds
    ]
    kind_of = {name: kind for kind in kinds for name in kind.files}
    tables = [
        kind_of[name].table_text(place)
        if name in kind_of
        else "\n".join(["[[sources]]", *place, ""])
        for name, place in places.items()
    ]
    return Draft(
        sources=[*blocks, *faults],
        labels=labels,
        campaign=campaign,
        tables=[*tables, *faults] if places else [],
    )
