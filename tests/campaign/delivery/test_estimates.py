"""Test that the estimates use what `cfo run` stores: the send time, and which emails never went."""

import numpy as np
import pytest

import cfo
from tests.helpers import write, write_log
from tests.mailers.fakes import FakeKlaviyo

SETTINGS = 'horizon = 4\n[types]\na = "a"\n[schedules.idle]\n[live]\nholdout = 0\nrandom = 1\n'


def test_the_effect_is_that_of_the_emails_that_went_among_those_who_had_not_yet_bought():
    """Half the accepted emails are skipped, and one that goes adds 0.4.

    A quarter buy before the run, though their orders reach the log only after it.
    """
    rng = np.random.default_rng(0)
    rows = [[f"u{n}", "2025-03-10 05:00", "signup"] for n in range(6000)]
    write_log("logs/a.csv", rows)
    with FakeKlaviyo() as fake:
        write("logs/cfo.toml", SETTINGS + fake.settings)
        cfo.run("logs", now="2025-03-10T12:00Z", algo="idle")
        accepted, later = {each.to for each in fake.sent}, []
        for number, (who, *_) in enumerate(rows):
            if number % 4 == 0:
                later.append([who, "2025-03-10 08:00", "convert"])
                continue
            went = who in accepted and rng.random() < 0.5
            if went:
                later.append([who, "2025-03-10 12:05", "sent", "a"])
            if rng.random() < (0.5 if went else 0.1):
                later.append([who, "2025-03-11 15:00", "convert"])
        write_log("logs/b.csv", [*later, ["new", "2025-03-13 05:00", "signup"]])
        dry = cfo.run("logs", now="2025-03-13T06:00Z", algo="idle", dry_run=True, force=True)
    assert "emails that the mailer accepted days ago" in " ".join(dry.warnings)
    result = cfo.evaluate()
    effect = result.emails[0].effect
    assert effect.low < 0.4 < effect.high < effect.low + 0.12
    assert result.emails[0].sends == pytest.approx(6000 * 3 / 8, rel=0.05)
    assert "The log never shows" in " ".join(result.warnings)
