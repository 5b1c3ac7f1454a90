"""An audit and the campaign that follows it are judged apart."""

import cfo
from tests.helpers import write, write_log

SETTINGS = """horizon = 1
[types]
hello = "hello"
[schedules.drip]
1 = "hello"
[schedules.quiet]
1 = "none"
[live]
schedule = "drip"
random = 0
test_size = 200
"""


def day(number, people, algo, shares):
    """Whoever is mailed buys."""
    date = f"2025-03-0{number}"
    rows = [[f"{algo}{n}", f"{date} 05:00", "signup"] for n in range(people)]
    write("logs/cfo.toml", SETTINGS + shares)
    write_log(f"logs/{algo}.csv", rows)
    cfo.ingest("logs")
    sends = cfo.decide(date, algo=algo).sends
    mailed = sends.filter(action="hello")["consumer_id"]
    rows = [[who, f"{date} 09:00", "sent", "hello"] for who in mailed]
    write_log(
        f"logs/{algo}-sends.csv", rows + [[who, f"{date} 15:00", "convert"] for who in mailed]
    )
    cfo.ingest("logs")
    return dict(sends["group"].value_counts().rows())


def test_a_test_after_an_audit_has_its_own_groups_and_its_own_size():
    day(1, 300, "audit", "holdout = 0.2")
    audit = cfo.evaluate()
    assert (audit.is_audit, audit.progress.finished, audit.in_other_test) == (True, 300, 0)
    sizes = day(2, 100, "quiet", "holdout = 0\ncurrent = 0.5")
    found = cfo.evaluate()
    assert (found.is_audit, found.progress.finished, found.in_other_test) == (False, 100, 300)
    counts = {
        each.group: (each.consumers, each.converted) for each in found.groups if each.consumers
    }
    assert counts == {"learner": (sizes["learner"], 0), "current": (sizes["current"],) * 2}
    assert found.emails == audit.emails and not any("sizes" in each for each in found.warnings)
    assert cfo.table("people")["group"].null_count() == 0
    answer = cfo.write_report().answer
    assert answer["Next"] == "Go back to your drip."
    assert answer["Worth"].startswith(
        "About +10,000 conversions per 10,000 people over cfo's choice"
    )
