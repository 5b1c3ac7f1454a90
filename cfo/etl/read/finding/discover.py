"""Find the log files, the cfo.toml that goes with them, and the [[sources]] blocks for each file.

This is the first step of an ingest. A query's result and a mailer's events have no path, so each
gets a name that stands for one.
"""

import os
import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from cfo.base.errors import CfoError, listing, require
from cfo.base.files.bucket import Location, located
from cfo.base.settings.config import Config
from cfo.base.settings.sources import Source
from cfo.base.settings.text import CONFIG_NAME, parse_config, read_config_text
from cfo.etl.read.meaning.providers import built_in_queries
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.storage.interface import DATABASE

# The suffixes of the other files that are often found in a folder of exports.
_NOT_LOGS = {
    *(".toml", ".md", ".rst", ".pdf", ".png", ".jpg", ".jpeg", ".gif", ".svg", ".html", ".docx"),
    *(".pptx", ".py", ".ipynb", ".sql", ".sh", ".r", ".yml", ".yaml", ".ini", ".crc", ".md5"),
    *(".tmp", ".part", ".partial", ".crdownload", ".lock"),
}
_PROSE = ("readme", "license")
_UNNAMED = Source(files=[])  # for a file that no [[sources]] names; it sets nothing
MAILER_EVENTS = "mailer/klaviyo"  # stands for the path of the events that are fetched from Klaviyo


def matches(patterns: Sequence[str], path: str | Path) -> bool:
    """Return whether a glob matches the file's name or the end of its path, ignoring case."""
    if not patterns:
        return False
    parts = Path(str(path).lower()).parts
    endings = ["/".join(parts[-count:]) for count in range(1, len(parts) + 1)]
    for written in patterns:
        pattern = written.lower().replace("\\", "/").removeprefix("./").lstrip("/")
        # As in a shell, * stays within a name unless the pattern has ** in it.
        comparable = endings if "**" in pattern else endings[pattern.count("/") :][:1]
        forms = (pattern, pattern.replace("**/", ""))
        if any(end == form or fnmatchcase(end, form) for end in comparable for form in forms):
            return True
    return False


def query_sources(config: Config) -> dict[str, Source]:
    """Return the sources that have a query, by the name that stands for each one's result.

    The names are like "orders.csv (query)" and "orders.csv (query 2)". Loads are stored under them.
    """
    by_name: dict[str, Source] = {}
    for source in (*config.sources, *built_in_queries()):
        if not source.query:
            continue
        if source.database:
            # The subject is the first table that the query names: `orders` in "from shop.orders".
            table = re.search(r'(?i)\bfrom\s+(?:[\w"]+\.)*"?(\w+)', source.query)
            subject = table[1] if table else source.database
        else:
            subject = "+".join(source.files).replace("\\", "/").replace("/", "_")
        earlier = sum(name.startswith(f"{subject} (query") for name in by_name)
        number = f" {earlier + 1}" if earlier else ""
        by_name[f"{subject} (query{number})"] = source
    return by_name


def is_a_query(path: str | Path) -> bool:
    """Return whether this "path" is the name of a query's result."""
    return bool(re.search(r" \(query( \d+)?\)$", str(path)))


def sources_for(config: Config, path: str | Path) -> list[Source]:
    """Return the [[sources]] blocks that read this file directly.

    A file that no block names gets an empty one, so that all its columns are recognised by their
    names. A file that only queries read gets none.
    """
    if str(path) == MAILER_EVENTS:  # Its opt-outs hold even when it is no longer fetched.
        return [source for source in config.sources if source.mailer] or [_UNNAMED]
    if is_a_query(path):
        return [source for name, source in query_sources(config).items() if name == Path(path).name]
    named = [source for source in config.sources if matches(source.files, path)]
    return [source for source in named if not source.query] if named else [_UNNAMED]


def may_be_a_log(path: Path) -> bool:
    is_prose = path.suffix.lower() in _NOT_LOGS or path.stem.lower() in _PROSE
    return not is_prose and not any(map(_is_hidden, path.parts))


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX")) or name in ("Thumbs.db", "_SUCCESS")


def _is_a_workspace(files: list[str], folders: list[str]) -> bool:
    """Return whether a folder with these entries is a workspace, which at first has only a lock."""
    return DATABASE in files or (
        ".lock" in files and any(name.startswith(".scratch-") for name in folders)
    )


def _walk(folder: Path) -> Iterable[Path]:
    """Yield the files under a folder that may be logs. Links are followed."""

    def fail(error: OSError) -> None:
        cause = f"{error.filename} cannot be listed ({error.strerror})"
        raise CfoError(f"{cause}. Check its permissions.")

    visited = set()
    for root, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        place = Path(root).resolve()
        if place in visited or _is_a_workspace(names, folders):  # a loop of links, or a workspace
            folders.clear()
            continue
        visited.add(place)
        folders[:] = [name for name in folders if not _is_hidden(name)]
        for name in names:
            path = Path(root, name)
            if may_be_a_log(Path(name)) and path.is_file():
                yield path


def find_files(paths: Sequence[Path], config: Config) -> list[Path]:
    """Return the absolute path of every file that may hold events, except empty and hidden ones."""
    found: set[Path] = set()
    for path in paths:
        inside = _walk(path) if path.is_dir() else [path]
        found.update(file.parent.resolve() / file.name for file in inside)
    skipped = not_logs(config)
    return sorted(file for file in found if file.stat().st_size and not matches(skipped, file))


def not_logs(config: Config) -> list[str]:
    """Return the patterns of the files that the settings ignore, or use for something else."""
    return [*config.ignore, CONFIG_NAME, Path(config.live.suppress_file or CONFIG_NAME).name]


def check_paths(paths: Sequence[Location]) -> None:
    for path in paths:
        require(path.is_dir() or path.is_file(), f"{path} is not a file or folder. Check the path.")


def configs_beside(paths: Sequence[Location]) -> list[Location]:
    """Return the places where a cfo.toml for these logs would lie, whether or not there is one."""
    folders = {(path if path.is_dir() else path.parent).resolve() for path in paths}
    return sorted((folder / CONFIG_NAME for folder in folders), key=str)


def logs_and_settings(
    paths: Sequence[Location], given: Location | None
) -> tuple[list[Location], Location | None]:
    """Return the paths of the logs, and the settings file: `given`, or else a .toml among the paths."""
    among = next((path for path in paths if path.suffix == ".toml"), None)
    return [path for path in paths if path.suffix != ".toml"], given or among


def choose_config(store: Store, paths: Sequence[Location], given: Location | None) -> Config:
    """Return the settings for an ingest, and note in the workspace where they came from.

    They are the `given` file, or else the cfo.toml beside the logs, or else those used last time.
    """
    is_first = notes.SETTINGS_FILE.read(store) is None
    if is_first and not paths:  # With only a database or a mailer, look in the current folder.
        paths = [Path()]
    beside = configs_beside(paths)
    present = [given.resolve()] if given else [path for path in beside if path.is_file()]
    require(
        len({read_config_text(path) for path in present}) <= 1,
        f"These settings differ: {listing(present)}. Choose one with --config.",
    )
    if not present:
        for path in beside:
            misnamed = path.parent / f"{CONFIG_NAME}.txt"  # as Notepad saves it
            require(
                not misnamed.is_file(), f"Rename {misnamed} to {CONFIG_NAME}, or it has no effect."
            )
    file = notes.SETTINGS_FILE.read(store)
    if present:
        file = notes.SettingsFile(str(present[0]), "")
    elif file and located(file.path) in beside:
        file = None  # It lay beside these logs and has been deleted.
    file = _reread(file)
    notes.SETTINGS_FILE.write(store, file)
    return parsed(file)


def current_config(store: Store) -> Config:
    """Return the workspace's cfo.toml as it is now or, if the file is gone, as it last was."""
    return parsed(_reread(notes.SETTINGS_FILE.read(store)))


def parsed(file: notes.SettingsFile | None) -> Config:
    """Return the settings in a file's stored text, or the defaults if there is no file."""
    return parse_config(file.text, file.path) if file else Config()


def _reread(file: notes.SettingsFile | None) -> notes.SettingsFile | None:
    """Return the file with its present text, or with its stored text if it is gone."""
    if file and located(file.path).is_file():
        return notes.SettingsFile(file.path, read_config_text(located(file.path)))
    return file
