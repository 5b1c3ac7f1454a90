"""Provide `cfo init`, which proposes a cfo.toml from a sample of the logs."""

import re
from collections.abc import Sequence
from pathlib import Path

from cfo.base.errors import listing, require
from cfo.base.files.tables import atomically
from cfo.base.progress import log
from cfo.base.settings.config import Config
from cfo.base.settings.text import CONFIG_NAME
from cfo.etl.read.finding.discover import find_files
from cfo.etl.read.finding.origins import file_origin, origins_in
from cfo.etl.starter.text import starter_config
from cfo.etl.starter.warehouse import copy_logs, variable_for
from cfo.store.results import InitResult
from cfo.store.storage.scratch import scratch_folder
from cfo.store.workspace import Place


def init(
    folder: Place | None = None, *, database: str | None = None, tables: str | Sequence[str] = ()
) -> InitResult:
    """Write a cfo.toml to start from into a folder of logs.

    With `database`, the name of an environment variable that holds a postgresql:// URL, it is for the
    logs among that database's tables, or for the named `tables`. The folder is then by default this one.
    """
    require(database or not tables, "--table goes with --database. Add that.")
    require(
        (folder or database) and not re.match(r"postgres(ql)?:|\$", str(folder)),
        "Name the folder that holds the logs or, with --database VARIABLE, the environment variable "
        "that holds a postgresql:// URL.",
    )
    logs = Path(folder or ".")
    target = logs / CONFIG_NAME
    require(
        database or logs.is_dir(), f"{logs} is not a folder. Name the folder that holds the logs."
    )
    require(not target.exists(), f"{target} exists already. Edit it, or move it away first.")
    if database:
        text, read = _of_database(
            variable_for(database), [tables] if isinstance(tables, str) else tables
        )
    else:
        text, read = _of_folder(logs), []
    with atomically(target) as partial:
        partial.write_text(text, encoding="utf-8")
    return InitResult(target, text, read)


def _of_folder(logs: Path) -> str:
    files = [file for file in find_files([logs], Config()) if file.is_relative_to(logs.resolve())]
    require(files, f"There are no log files in {logs}. Empty and hidden files are passed over.")
    return starter_config(logs.resolve(), [origin for file in files for origin in origins_in(file)])


def _of_database(variable: str, tables: Sequence[str]) -> tuple[str, list[str]]:
    """Return the text of the settings, and the tables that they read."""
    with scratch_folder() as scratch:
        copies = scratch.resolve() / "tables"
        warehouse = copy_logs(variable, tables, copies, scratch / "first-rows")
        files = [file_origin(copies / name) for name in warehouse.settings]
        if warehouse.passed_over:
            log.warning(
                f"These tables name people, and are not read: {listing(warehouse.passed_over)}. If one "
                "holds opt-outs, add it to cfo.toml before anything is sent."
            )
        return starter_config(copies, files, warehouse), warehouse.tables
