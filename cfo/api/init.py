"""cfo init."""

from pathlib import Path

from cfo.base.errors import require
from cfo.base.files.tables import atomically
from cfo.base.settings.config import Config
from cfo.base.settings.text import CONFIG_NAME
from cfo.etl.read.finding.discover import find_files
from cfo.etl.read.finding.origins import origins_in
from cfo.etl.starter.text import starter_config
from cfo.store.results import InitResult
from cfo.store.workspace import Place


def init(folder: Place) -> InitResult:
    """Write a cfo.toml to start from into a folder of logs."""
    logs, target = Path(folder), Path(folder, CONFIG_NAME)
    require(logs.is_dir(), f"{logs} is not a folder. Name the folder that holds the logs.")
    require(not target.exists(), f"{target} exists already. Edit it, or move it away first.")
    files = [file for file in find_files([logs], Config()) if file.is_relative_to(logs.resolve())]
    require(files, f"There are no log files in {logs}. Empty and hidden files are passed over.")
    text = starter_config(logs.resolve(), [origin for file in files for origin in origins_in(file)])
    with atomically(target) as partial:
        partial.write_text(text, encoding="utf-8")
    return InitResult(target, text)
