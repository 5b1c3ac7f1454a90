"""The rules from events to days in plain Python, one consumer at a time, and tangled logs for them."""

import random
from collections import defaultdict, namedtuple
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

Event = namedtuple("Event", "at date kind type message")
TYPES = ["news", "offer", "tips"]
START = datetime(2025, 3, 20, tzinfo=UTC)  # Europe's clocks change ten days later


def tangled_log(seed, consumers=150, signups=True):
    """Return rows with late, early, repeated and untyped responses, ties, and several sends a day."""
    rng, rows = random.Random(seed), []
    for number in range(consumers):
        first, ids = rng.randrange(16), [""]

        def add(kind, low, high, label="", message="", first=first, number=number):
            at = START + timedelta(
                days=first + rng.randint(low, high), hours=rng.choice([0, 9, 9, 23])
            )
            rows.append([f"p{number:03}", at.isoformat(), kind, label, message])

        for _ in range(rng.choice([0, 1, 1, 1, 1, 2]) * signups):
            add("signup", -5 if rng.random() < 0.1 else 0, 1)
        for send in range(rng.randrange(9)):
            ids.append(f"m{number}-{send}")
            add("sent", 0, 6, rng.choice(TYPES), rng.choice([ids[-1], ids[-1], ""]))
        for _ in range(rng.randrange(9)):
            add(
                rng.choice(["open", "click"]),
                -1,
                7,
                rng.choice([*TYPES, "", ""]),
                rng.choice([*ids, "", "x"]),
            )
        for kind in ("convert", "unsubscribe"):
            for _ in range(rng.choice([0, 0, 0, 1, 2])):
                add(kind, -1, 8)
    return rows


def plain_days(rows, horizon, tracked, zone="UTC"):
    by_consumer = defaultdict(set)
    for consumer, text, kind, label, message in rows:
        at = datetime.fromisoformat(text)
        by_consumer[consumer].add(
            Event(at, at.astimezone(ZoneInfo(zone)).date(), kind, label, message)
        )
    everything = [event for events in by_consumer.values() for event in events]
    log_end = max(event.date for event in everything)
    first_send = min(event.date for event in everything if event.kind == "sent")
    has_signups = any(event.kind == "signup" for event in everything)
    days = []
    for consumer, events in sorted(by_consumer.items()):
        starts = [
            e.date for e in events if (e.kind == "signup" if has_signups else e.kind != "convert")
        ]
        if starts and min(starts) + timedelta(horizon - 1) >= first_send:
            last = min(min(starts) + timedelta(horizon - 1), log_end)
            days += _path(consumer, events, min(starts), last, tracked)
    return days


def _path(consumer, events, start, last, tracked):
    endings = [e for e in events if e.kind in ("convert", "unsubscribe") and e.date >= start]
    last = min([last, *(e.date for e in endings)])
    converted = min((e.at for e in endings if e.kind == "convert"), default=None)
    inside = {e for e in events if start <= e.date <= last and (not converted or e.at <= converted)}
    sends = [e for e in events if e.kind == "sent"]
    action = {}
    for send in sorted(set(sends) & inside, key=lambda e: (e.at, e.type)):
        action.setdefault(send.date, send.type)

    counted = []  # (send, strength, the last date on which it was not yet known)
    for response in (e for e in inside if e.kind in ("open", "click")):
        owners = [s for s in sends if response.message and s.message == response.message]
        owners = owners or [
            s for s in sends if s.at <= response.at and response.type in ("", s.type)
        ]
        send = min(owners, key=lambda s: (-s.at.timestamp(), s.type), default=None)
        if send in inside and action[send.date] == send.type:
            clicked = response.kind == "click" and send.type in tracked
            counted.append((send, "click" if clicked else "open", max(send.date, response.date)))

    for day in range((last - start).days + 1):
        date = start + timedelta(day)
        known = {(send.type, strength) for send, strength, when in counted if when < date}
        today = {strength for send, strength, _ in counted if send.date == date}
        today |= {e.kind for e in endings if e.date == date}
        earlier = [name for when, name in action.items() if when < date]
        yield {
            "consumer_id": consumer,
            "date": date,
            "day": day + 1,
            **{f"received_{t}": min(earlier.count(t), 2) for t in TYPES},
            **{f"opened_{t}": int(bool({(t, "open"), (t, "click")} & known)) for t in TYPES},
            **{f"clicked_{t}": int((t, "click") in known) for t in tracked},
            "action": action.get(date, "none"),
            "outcome": next(
                (o for o in ("convert", "unsubscribe", "click", "open") if o in today), "ignore"
            ),
        }
