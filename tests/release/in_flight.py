"""A small synthetic firm whose emails `cfo run` hands over. Both the release and its successors play it."""

from pathlib import Path

import cfo

FOLDER = Path("in-flight")
LOGS, WORKSPACE = FOLDER / "logs", FOLDER / "cfo-work"
LAST_DAY, SIGN_UPS_A_DAY = 7, 40
SETTINGS = """horizon = 2
[types]
hello = "hello"
tips = "tips"
[experiments.page]
arm = "variant"
control = "A"
[live]
schedule = "drip"
holdout = 0.2
random = 0
test_size = 500
[schedules.drip]
"""
DRIP = '1 = "hello"\n2 = "tips"\n'


def append(rows):
    with (LOGS / "events.csv").open("a") as file:
        file.writelines(f"{row}\n" for row in rows)


def sign_up(day):
    people = [f"p{day}-{n}" for n in range(SIGN_UPS_A_DAY)]
    append(f"{who},2025-03-0{day}T05:00:00Z,signup,,{'AB'[n % 2]}" for n, who in enumerate(people))
    append(f"{who},2025-03-0{day - 1}T20:00:00Z,convert,," for who in bought_on(day - 1))


def bought_on(day):
    return [f"p{day}-{n}" for n in range(0, SIGN_UPS_A_DAY * (day > 0), 5)]


def run(fake, day, hour, algo="audit", drip=DRIP):
    """Return the run's result. What the mailer sent reaches the log."""
    (LOGS / "cfo.toml").write_text(SETTINGS + drip + fake.settings)
    before, now = len(fake.sent), f"2025-03-0{day}T{hour:02}:00:00Z"
    result = cfo.run(LOGS, now=now, algo=algo, workspace=WORKSPACE)
    append(f"{each.to},{now},sent,{each.action}," for each in fake.sent[before:])
    return result


def go_on(fake):
    """The mailer is back two hours after it went down, and the next day is a usual one."""
    run(fake, LAST_DAY, 12)
    sign_up(LAST_DAY + 1)
    return run(fake, LAST_DAY + 1, 10)
