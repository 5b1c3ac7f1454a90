"""cfo knows its own emails when they come back, and says so when they do not."""

import datetime
from collections import defaultdict

import pytest

import cfo
from tests.campaign.delivery.running import run, set_up, signups
from tests.helpers import write, write_log
from tests.mailers.fakes import FAKES, FakeKlaviyo, FakeWebhook
from tests.mailers.reports import reported, templates

SETTINGS = """horizon = 3
[types]
tips = "old-tips"
offer = "old-offer"
[schedules.drip]
1 = "tips"
2 = "offer"
[live]
holdout = 0
random = 0
schedule = "drip"
"""


@pytest.mark.parametrize("kind", FAKES, ids=lambda kind: kind.name)
def test_an_audit_finds_the_effect_of_emails_under_the_providers_names(kind):
    """Of 600 people, a tenth buy on day 3, and half if they got the offer.

    Klaviyo's audit lasts two weeks, since its labels must be learnt and then kept. For the other
    mailers the same number sign up on two dates, and every day of their paths is run.
    """
    dates = 12 if kind is FakeKlaviyo else 2
    cohorts = [[f"u{day}-{n}" for n in range(600 // dates)] for day in range(dates)]
    had = defaultdict(set)
    with kind() as fake:
        write("logs/cfo.toml", SETTINGS + fake.settings + templates(["tips", "offer"]))
        for day in range(dates + 2):
            now = datetime.datetime(2025, 3, 3 + day, 10, tzinfo=datetime.UTC)
            rows = [
                f"{who},{who}@example.com,{now:%F} 05:00\n"
                for c in cohorts[day : day + 1]
                for who in c
            ]
            write(f"logs/signups-{day}.csv", f"user_id,email,created_at\n{''.join(rows)}")
            before = len(fake.sent)
            assert not cfo.run("logs", now=now, algo="audit").has_failures
            for each in fake.sent[before:]:
                had[each.action].add(each.to.partition("@")[0])
            write(
                f"logs/{day}.jsonl",
                reported(fake, fake.sent[before:], now + datetime.timedelta(minutes=2)),
            )
            if day >= 2:
                offered = had["offer"].intersection(cohorts[day - 2])
                buyers = [
                    *sorted(offered)[day % 2 :: 2],
                    *sorted(set(cohorts[day - 2]) - offered)[day % 10 :: 10],
                ]
                write_log(
                    f"logs/shop-{day}.csv", [[who, f"{now:%F} 15:00", "convert"] for who in buyers]
                )
    actions = cfo.ingest("logs").actions
    assert [actions.get(name, 0) for name in (*had, "other")] == [*map(len, had.values()), 0]
    assert len(fake.sent) == sum(map(len, had.values()))
    effects = {each.type: each.effect for each in cfo.evaluate().emails}
    assert effects["offer"].value == pytest.approx(0.4, abs=0.03) and effects["offer"].low > 0
    assert effects["tips"].low < 0 < effects["tips"].high


def test_a_label_that_stands_for_several_types_is_named_and_fails_the_run():
    people = [f"u{n}" for n in range(12)]
    with FakeWebhook() as fake:
        set_up(fake, signups(*people))
        for day in (10, 11):
            run(fake, f"{day}T10:00")
            rows = [[who, f"2025-03-{day} 10:01", "sent", "Lifecycle"] for who in people]
            write_log(f"logs/{day}.csv", rows)
        result = run(fake, "13T10:00")[1]
        assert result.has_failures and "If they came as 'Lifecycle'" in " ".join(result.warnings)
        assert run(fake, "13T10:05")[1].has_failures


def test_a_newsletter_after_cfos_email_is_not_taken_for_it():
    with FakeWebhook() as fake:
        set_up(fake, signups("one", "two"))
        run(fake, "10T10:00")
    times = {"Flow 1": "2025-03-10 10:01", "March news": "2025-03-10 12:00"}
    rows = [[who, at, "sent", label] for who in ("one", "two") for label, at in times.items()]
    write_log("logs/b.csv", [*rows, ["one", "2025-03-11 12:00", "sent", "March news"]])
    actions = cfo.ingest("logs").actions
    assert (actions["a"], actions["other"]) == (2, 1)
