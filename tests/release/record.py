"""What the record_N.py share. They run on the released code, started by remake.py."""

import json
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import cfo

from . import surface

WORKSPACE = Path("cfo-work")


def begin(config):
    release = sys.argv[1]
    assert Path(cfo.__file__).is_relative_to(release), f"{cfo.__file__} is not the release"
    for folder in ("logs", "next", "expected"):
        Path(folder).mkdir()
    for file in ("logs/cfo.toml", "cfo.toml"):
        Path(file).write_text(config)


def export_tables(release):
    shutil.rmtree("logs")
    for name in release.tables:
        cfo.export(name, f"expected/{name}.parquet", workspace=WORKSPACE)


def finish(release, results):
    Path("expected/results.json").write_text(json.dumps(results))
    with tarfile.open(release.archive, "w:xz") as archive:
        for name in (WORKSPACE, "cfo.toml", "next", "expected", *Path().glob("in-flight")):
            archive.add(name, filter=anonymous)
    with tempfile.TemporaryDirectory() as folder:
        release.surface.write_text(as_json(surface.describe(release, Path(folder))))


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname, member.mtime = 0, 0, "", "", 0
    return member


def as_json(described):
    """An entry a line, so that a change is easy to read."""
    sections = [
        f"{json.dumps(section)}: {{\n"
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(entries.items()))
        + "\n}"
        for section, entries in described.items()
    ]
    return "{\n" + ",\n".join(sections) + "\n}\n"
