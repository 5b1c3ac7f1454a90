"""The synthetic campaign of format 2, and beside it a workspace with emails in flight."""

import json
import shutil
from pathlib import Path

import cfo
from tests.mailers.fakes import LOST_ANSWER, FakeWebhook, Fault

from . import in_flight, record_2
from .fixture import FORMAT_4, RUNS
from .in_flight import DRIP, FOLDER, LAST_DAY, LOGS, WORKSPACE

# A drip, another under the same name, and an audit of the first.
DAYS = [*[("drip", DRIP)] * 2, *[("drip", '1 = "tips"\n2 = "hello"\n')] * 2, *[("audit", DRIP)] * 2]


def failing_after(calls):
    """The next answer is lost, and then the mailer asks for an hour's rest."""
    seen = []

    def answer(request):
        seen.append(request)
        return (
            None
            if len(seen) <= calls
            else LOST_ANSWER
            if len(seen) == calls + 1
            else Fault(429, wait=3600)
        )

    return answer


def record_in_flight():
    LOGS.mkdir(parents=True)
    in_flight.append(["consumer_id,timestamp,event,email_type,variant"])
    for day, (algo, drip) in enumerate(DAYS, 1):
        in_flight.sign_up(day)
        with FakeWebhook() as fake:
            in_flight.run(fake, day, 10, algo, drip)
    in_flight.sign_up(LAST_DAY)
    with FakeWebhook(on_request=failing_after(5)) as fake:
        in_flight.run(fake, LAST_DAY, 10)
    for name in ("decisions", "outbox", "people"):
        cfo.export(name, FOLDER / f"{name}.parquet", workspace=WORKSPACE)
    shutil.copytree(FOLDER, "as-it-was")
    with FakeWebhook() as later:
        in_flight.go_on(later)
    cfo.export("decisions", "as-it-was/later-decisions.parquet", workspace=WORKSPACE)
    Path("as-it-was/sent.json").write_text(json.dumps({"before": fake.sent, "after": later.sent}))
    shutil.rmtree(FOLDER)
    Path("as-it-was").rename(FOLDER)


if __name__ == "__main__":
    record_in_flight()
    record_2.main(FORMAT_4, more_settings=RUNS)
