"""A whole `cfo run` that hands many emails to a fake with Klaviyo's limits.

python -m benchmarks.delivery_rate [--emails 100000]
"""

import argparse
import tempfile
from pathlib import Path

import polars as pl

from benchmarks.common import row, run_cfo
from cfo.demonstration.firms.events import numbered
from tests.mailers.fakes import FakeKlaviyo

SETTINGS = '[types]\na = "a"\n[schedules.once]\n1 = "a"\n[live]\nholdout = 0\nrandom = 0\n'


def main(emails: int, folder: Path) -> None:
    people = pl.DataFrame({"consumer_id": numbered("p", emails) + "@example.com"})
    signups = people.with_columns(timestamp=pl.lit("2025-03-10 05:00"), event=pl.lit("signup"))
    (logs := folder / "logs").mkdir()
    signups.write_csv(logs / "signups.csv")
    with FakeKlaviyo() as fake:
        (logs / "cfo.toml").write_text(SETTINGS + fake.settings)
        options = "--now", "2025-03-10T06:00Z", "--algo", "once", "--workspace", folder / "work"
        seconds, _, result = run_cfo("run", logs, *options)
    assert result["accepted"] == len({each.to for each in fake.sent}) == len(fake.sent) == emails
    times, allowed = fake.taken_at[fake.BULK], 150 * fake.MOST_IN_BULK / 60
    rate = emails / (times[-1] - times[0])
    row("whole run, s", "emails a second while calling", "allowed over a minute", "share", "429s")
    row(seconds, rate, allowed, rate / allowed, fake.statuses.count(429))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--emails", type=int, default=100_000)
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args().emails, Path(scratch))
