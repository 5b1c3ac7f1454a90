"""The synthetic campaign of format 2: people with attributes, two names, consent and orders."""

import dataclasses
import datetime
import random
import shutil
from pathlib import Path

import polars as pl

import cfo

from . import record
from .fixture import (
    CAPITALS,
    DECIDED,
    ERASED,
    ERASED_ID,
    FORMAT_2,
    NEXT_DAY,
    NO_CONSENT,
    OPTED_OUT,
    REFUNDED,
    SUPPRESSED,
)
from .record import WORKSPACE

DAY = datetime.timedelta(1)
FIRST_DAY, HORIZON, SIGN_UPS_A_DAY = datetime.date(2025, 2, 20), 4, 50
CAMPAIGNS = {"promo": "promo-spring", "tips": "tips-basics"}
SUITS = {"free": "promo", "team": "tips"}
NAMED = [CAPITALS.lower(), NO_CONSENT, OPTED_OUT, REFUNDED, ERASED]
ALGOS = ["pooled", "playbook", "playbook", "personal", "personal", "playbook", "personal"]
HEADERS = {
    "signups": "user_id,email,created_at,plan,seats,marketing_consent",
    "events": "email,timestamp,event,campaign",
    "orders": "order_id,user_id,created_at,amount,refunded_amount",
    "contacts": "user_id,updated_at,unsubscribed",
}
CONFIG = f"""\
horizon = {HORIZON}
attributes = ["plan", "seats"]
signals.pricing = "pricing_view"
randomised = true
identify_by = "email"

[types]
promo = ["promo-*"]
tips = ["tips-*"]

[[sources]]
files = "signups-*"
every_row = "signup"
consent = "marketing_consent"

[[sources]]
files = "orders-*"
every_row = "convert"
refunded = "refunded_amount"

[[sources]]
files = "contacts-*"
every_row = "contact"
time = "updated_at"
opted_out = "unsubscribed"

[reward]
conversion = "amount"
unsubscribe = -5
email = {{ promo = -0.25, tips = -0.125 }}

[schedules.drip]
1 = "tips"
3 = "promo"

[live]
holdout = 0.15
random = 0.15
current = 0.15
schedule = "drip"
max_per_type = {{ promo = 3 }}
suppress = ["{SUPPRESSED}"]
"""


class Population:
    """Synthetic consumers, whose rows wait in `rows` until they are written."""

    def __init__(self):
        self.rng, self.people, self.left = random.Random(0), {}, set()
        self.rows = {name: [] for name in HEADERS}

    def sign_up(self, date):
        names = [f"c{len(self.people) + n:04}@example.com" for n in range(SIGN_UPS_A_DAY)]
        named = {DECIDED[-2]: NAMED, DECIDED[-1]: [SUPPRESSED]}.get(date, [])
        for name in [*named, *names[len(named) :]]:
            user = ERASED_ID if name == ERASED else f"u{len(self.people):04}"
            plan, seats = self.rng.choice(list(SUITS)), self.rng.choice(["", 1, 2, 5, 20])
            self.people[name] = (user, date, plan)
            consent = "no" if name == NO_CONSENT else "yes"
            self.rows["signups"].append(f"{user},{name},{date}T05:00:00Z,{plan},{seats},{consent}")
            if name == OPTED_OUT:
                self.rows["contacts"].append(f"{user},{date}T06:00:00Z,true")

    def random_sends(self, date):
        return [
            (name, self.rng.choice(["none", *CAMPAIGNS]))
            for name, (_, start, _) in self.people.items()
            if name not in self.left and (date - start).days < HORIZON
        ]

    def order(self, user, date, amount, refunded):
        self.rows["orders"].append(f"o-{user}-{date},{user},{date}T15:00:00Z,{amount},{refunded}")

    def respond(self, date, sends):
        events = self.rows["events"]
        for name, action in sends:
            user, _, plan = self.people[name]
            steps = 0 if action == "none" else self.rng.choices([1, 2, 3], [5, 3, 2])[0]
            for hour, event in enumerate(["sent", "open", "click"][:steps], 10):
                events.append(f"{name},{date}T{hour}:00:00Z,{event},{CAMPAIGNS[action]}")
            if self.rng.random() < 0.1:
                events.append(f"{name},{date}T13:00:00Z,pricing_view,")
            if name == REFUNDED and date == DECIDED[-2]:
                self.order(user, date, 49, 49)
            if name in (*NAMED, SUPPRESSED):  # The tests need their paths open.
                continue
            if self.rng.random() < (0.25 if action == SUITS[plan] else 0.03):
                self.order(user, date, self.rng.choice([19.5, 49, 80]), self.rng.choice([0, 0, 5]))
                self.left.add(name)
            elif steps and self.rng.random() < 0.04:
                events.append(f"{name},{date}T15:00:00Z,unsubscribe,")
                self.left.add(name)

    def write(self, folder, date):
        for name, rows in self.rows.items():
            if rows:
                Path(folder, f"{name}-{date}.csv").write_text("\n".join([HEADERS[name], *rows, ""]))
            rows.clear()


def run_campaign(people):
    """Returns the plan."""
    for date in pl.date_range(FIRST_DAY, DECIDED[0] - DAY, eager=True):
        people.sign_up(date)
        people.respond(date, people.random_sends(date))
    people.rows["events"].insert(100, "c0001@example.com,not a time,open,tips-basics")
    for date, algo in zip(DECIDED, ALGOS, strict=True):
        people.sign_up(date)
        people.write("logs", date)
        cfo.ingest("logs", workspace=WORKSPACE)
        if date == DECIDED[0]:
            cfo.calibrate(12, workspace=WORKSPACE)
            race = {"consumers": 500, "seeds": 2, "jobs": 1, "snapshot_at": [0, 250]}
            cfo.simulate(["pmfabl", "random"], **race, workspace=WORKSPACE)
            plan = cfo.plan(workspace=WORKSPACE)
        if date == DECIDED[-1]:
            assert cfo.erase(ERASED, workspace=WORKSPACE).erased == 1
        sends = cfo.decide(date, algo=algo, workspace=WORKSPACE).sends
        sends.filter(pl.col("consumer_id") != ERASED).write_parquet(
            f"expected/sends-{date}.parquet"
        )
        people.respond(date, sends.select("consumer_id", "action").rows())
    return plan


def record_next_day(people):
    people.sign_up(NEXT_DAY)
    people.write("next", NEXT_DAY)
    copy = shutil.copytree(WORKSPACE, "trial")
    cfo.ingest("next", workspace=copy)
    sends = cfo.decide(NEXT_DAY, algo="playbook", workspace=copy).sends
    sends.write_parquet(f"expected/sends-{NEXT_DAY}.parquet")
    shutil.rmtree(copy)


def main(release=FORMAT_2, more_files=None, more_settings=""):
    record.begin(CONFIG + more_settings)
    for name, text in (more_files or {}).items():
        Path("logs", name).write_text(text)
    people = Population()
    plan = run_campaign(people)
    assert len(plan.playbook) > 1, "the playbook should have rules"
    record.export_tables(release)
    record_next_day(people)
    evaluation = cfo.evaluate(workspace=WORKSPACE)
    results = {
        "plan": dataclasses.asdict(plan),
        "charts": cfo.write_report("report.html", workspace=WORKSPACE).charts,
        "waiting": evaluation.waiting,
        "groups": [
            [g.group, g.consumers, g.converted, g.unsubscribed, g.emails, g.reward.value]
            for g in evaluation.groups
        ],
    }
    record.finish(release, results)


if __name__ == "__main__":
    main()
