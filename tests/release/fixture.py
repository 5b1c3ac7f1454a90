"""A workspace of synthetic logs for each release, as its code wrote it. remake.py makes them anew."""

import datetime
import json
import tarfile
from dataclasses import dataclass
from pathlib import Path

import polars as pl

# A workspace stores the absolute paths of its logs and settings, and rereads them if they exist.
BUILT_IN = Path("/srv/synthetic-funnel")

DECIDED = [datetime.date(2025, 3, day) for day in range(10, 17)]
NEXT_DAY = datetime.date(2025, 3, 17)
CAPITALS = "Ana.Lopez@Example.com"  # signs up on the day before the last decided date
SUPPRESSED = "ceo@example.com"  # signs up on the last decided date
# Format 1 lacks these. Each signs up when CAPITALS does, so their paths are open on NEXT_DAY.
NO_CONSENT = "no.consent@example.com"
OPTED_OUT = "opted.out@example.com"  # in a list of contacts, under their id alone
REFUNDED = "refunded@example.com"  # whose only order was wholly refunded
ERASED, ERASED_ID = "erased.person@example.com", "u-erased"
# From format 4 on, the playbook has segments only if a type may go on two days running.
RUNS = '\n[schedules.runs]\n1 = "tips"\n2 = "tips"\n3 = "promo"\n4 = "promo"\n'


@dataclass(frozen=True)
class Release:
    format: int
    commit: str
    tables: tuple[str, ...]  # that it could export

    @property
    def archive(self):
        return Path(__file__).with_name(f"format_{self.format}.tar.xz")

    @property
    def surface(self):
        return Path(__file__).with_name(f"surface_{self.format}.json")

    def unpack(self, folder):
        """Unpack into `folder`, and return the workspace, `folder/cfo-work`. Beside it lie:

        cfo.toml    a copy of the settings that the workspace remembers
        next/       logs that it has not read, which bring it up to the morning of NEXT_DAY
        expected/   what the release gave: TABLE.parquet, sends-DATE.parquet, and results.json
        in-flight/  from format 4 on: the logs and workspace of a `cfo run` whose mailer went down
        """
        with tarfile.open(self.archive) as archive:
            archive.extractall(folder, filter="data")
        return Path(folder) / "cfo-work"


_TABLES = (
    *("days", "world", "policy", "beliefs", "scores"),
    *("decisions", "rejects", "runs", "curves", "snapshots"),
)
FORMAT_1 = Release(1, "184b9ff", _TABLES)
FORMAT_2 = Release(2, "e13ce65", (*_TABLES, "playbook"))
FORMAT_3 = Release(3, "1d2bd59", (*_TABLES, "playbook", "people"))
FORMAT_4 = Release(4, "3bbdd70", FORMAT_3.tables)
RELEASES = (FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4)
unpack = FORMAT_1.unpack


def released(name):
    return pl.read_parquet(f"expected/{name}.parquet")


def released_results():
    return json.loads(Path("expected/results.json").read_text())
