"""The [[sources]] to start from, written from what the files hold."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cfo import sql
from cfo.base.errors import CfoError
from cfo.base.settings.config import Config
from cfo.base.settings.sources import Source
from cfo.base.settings.values import toml
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.formats.file_formats import Opened, open_file
from cfo.etl.read.meaning import columns as placing
from cfo.etl.read.meaning.event_names import SENDS, usual_event
from cfo.etl.read.parsing.source_rows import register_source_rows
from cfo.etl.read.proposals.proposed_campaign import CampaignColumns
from cfo.store.database import Store

_ROLES = ("consumer", "time", "event", "every_row", "type", "message", "machine")


@dataclass(frozen=True)
class Draft:
    sources: list[str]  # a block of cfo.toml for each kind of file
    labels: set[str]  # of the sends
    campaign: CampaignColumns


def _words(
    opened: Opened, source: Source, campaign: CampaignColumns | None
) -> tuple[list[str], list[str]]:
    """The event names that cfo does not know, and the labels of sends."""
    register_source_rows(opened, source)
    words = sql.frame(opened.db, "read/found_words").rows()
    if campaign:
        campaign.add(opened, source, list(dict.fromkeys(name for name, _, _ in words)))
    unknown = dict.fromkeys(name for name, _, _ in words if name and not usual_event(name))
    return list(unknown), [label for name, label, _ in words if usual_event(name) in SENDS]


def source_blocks(
    opened: Opened, files: Sequence[str], campaign: CampaignColumns | None = None
) -> tuple[str, list[str]]:
    """The [[sources]] for files like this one, and the labels of its sends."""
    columns, blank = opened.columns, Source(files=list(files))
    if columns is None:
        return f"# {toml(files)}: {opened.format}, recognised from the content.\n", _words(
            opened, blank, campaign
        )[1]
    guesses = {
        role: placing.candidates(columns, role) for role in ("consumer", "time", "event", "type")
    }
    sources = [
        blank.model_copy(
            update={r: found[0] for r, found in guesses.items() if found and r != "time"}
            | {"type": guesses["type"][:1]}
        )
    ]
    with suppress(CfoError):
        sources = placing.place_columns(columns, blank, files[0])
    blocks, labels = [], []
    if table := placing.recognised_table(columns, files[0]):  # A block would override its recipe.
        labels = [label for source in sources for label in _words(opened, source, campaign)[1]]
        return f"# {toml(files)}: {table[0]}, recognised from the columns.\n", labels
    for source in sources:
        lines = [
            "[[sources]]",
            f"files = {toml(files)}",
            f"# Its columns: {toml(list(columns)[:60])}",
        ]
        known = {role: getattr(source, role) for role in _ROLES if getattr(source, role)}
        if "time" not in known and guesses["time"]:
            known["time"] = guesses["time"][:1]
        lines += [
            f"{role} = {toml(value[0] if isinstance(value, list) and len(value) == 1 else value)}"
            for role, value in known.items()
        ]
        lines += [f'# {role} = "a column"' for role in ("consumer", "time") if role not in known]
        if "type" not in known and source.every_row in (None, *SENDS):
            lines.append('# type = "a column"  # the campaign or kind of email, if it has sends')
        if not source.event and not source.every_row:
            lines.append(
                '# event = "a column"  # or, if the rows are all alike: every_row = "signup"'
            )
        unknown, sent = _words(opened, source, campaign)
        labels += sent
        if unknown:
            lines.append(f"# Events that cfo does not know: {toml(unknown[:30])}")
            lines += [
                f"# events.{e} = []"
                for e in ("signup", "sent", "open", "click", "convert", "unsubscribe")
            ]
        blocks.append("\n".join(lines) + "\n")
    return "\n".join(blocks), labels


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
