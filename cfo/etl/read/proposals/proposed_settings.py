"""The [[sources]] to start from, written from what the files hold."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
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
    tables: list[str]  # a block for each file that is the copy of a database's table


@dataclass
class _Kind:
    """Files that are read alike, and so share their blocks."""

    known: Export | None
    columns: list[str]
    mappings: list[Mapping]
    files: list[str] = field(default_factory=list, compare=False)
    events: dict[int, list[str]] = field(default_factory=dict, compare=False)  # by mapping

    @classmethod
    def of(cls, opened: Opened, path: str) -> "_Kind":
        columns = opened.columns or {}
        guesses: dict[str, Any] = {role: candidates(columns, role)[:1] for role in ("time", "type")}
        guesses |= {r: next(iter(candidates(columns, r)), None) for r in ("consumer", "event")}
        mappings = [Mapping(files=[], **guesses)]
        with suppress(CfoError):
            mappings = mappings_for(opened, Source(files=[]), path, {})
        return cls(opened.export or recognised_table(columns, path), list(columns), mappings)

    def read(self, opened: Opened, campaign: CampaignColumns | None = None) -> list[str]:
        """Note the events of one of its files, and return the labels of its sends."""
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
        """A block would override what a provider's file says, and a send's block implies its flags."""
        known, blocks = self.known, []
        if known:
            blocks.append(f"# {toml(patterns)}: {known.name}, recognised from the content.\n")
        for at, mapping in enumerate(self.mappings):
            if not (known or (mapping.flag and not mapping.is_flagged_by_time)):
                blocks.append(
                    _block(
                        mapping,
                        [f"files = {toml(patterns)}"],
                        self.columns,
                        self.events.get(at, []),
                    )
                )
            elif self.columns:
                blocks.append(f"# Read as {'; '.join(_settings(mapping, (*_PINNED, *ROLES)))}\n")
        return ("" if known else "\n").join(blocks)

    def table_text(self, place: Sequence[str]) -> str:
        """Return one block that starts with these lines. A table needs one even where a file does not."""
        if len(self.mappings) == 1 and not self.known:
            return _block(self.mappings[0], place, self.columns, self.events.get(0, []))
        readings = [
            f"# Read as {'; '.join(_settings(each, (*_PINNED, *ROLES)))}" for each in self.mappings
        ]
        return "\n".join(["[[sources]]", *place, *readings, ""])


def source_blocks(opened: Opened, name: str) -> str:
    """Return the [[sources]] for this file."""
    kind = _Kind.of(opened, name)
    kind.read(opened)
    return kind.text([name])


def _settings(mapping: Mapping, keys: Iterable[str]) -> list[str]:
    values = {key: getattr(mapping, key) for key in keys if getattr(mapping, key)}
    return [
        f"{k} = {toml(v[0] if isinstance(v, list) and len(v) == 1 else v)}"
        for k, v in values.items()
    ]


def _block(mapping: Mapping, place: Sequence[str], columns: list[str], names: list[str]) -> str:
    lines = ["[[sources]]", *place, f"# Its columns: {toml(columns[:60])}"]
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


def draft_of(
    store: Store, folder: Path, files: dict[Origin, list[str]], places: dict[str, list[str]]
) -> Draft:
    """`files` has what is to be opened, with the paths that it stands for.

    Where they are copies of a database's tables, `places` has the lines of cfo.toml that read each table.
    """
    kinds: list[_Kind] = []
    faults, labels, campaign = list[str](), set[str](), CampaignColumns()
    everything = []
    for file, paths in files.items():
        names = sorted(Path(path).relative_to(folder).as_posix() for path in paths)
        everything += names
        try:
            with open_file(store, Config(), file) as opened:
                if opened is None:
                    continue
                own = _Kind.of(opened, names[0])
                kind = next((each for each in kinds if each == own), own)
                labels.update(kind.read(opened, campaign))
        except CfoError as error:
            faults.append(f"# {toml(names)} could not be read: {toml(str(error))}\n")
            continue
        kind.files += names
        if kind is own:
            kinds.append(kind)
    blocks = [
        kind.text(patterns_for(kind.files, sorted(set(everything) - set(kind.files))))
        for kind in kinds
    ]
    kind_of = {name: kind for kind in kinds for name in kind.files}
    tables = [
        kind_of[name].table_text(place)
        if name in kind_of
        else "\n".join(["[[sources]]", *place, ""])
        for name, place in places.items()
    ]
    return Draft([*blocks, *faults], labels, campaign, [*tables, *faults] if places else [])
