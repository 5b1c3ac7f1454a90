"""This test checks the progress lines that are written where there is no terminal."""

import logging
import time

from cfo.base import progress


def test_long_work_writes_to_a_log_file_and_short_work_does_not(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "cfo")
    with progress.doing("Blinking"):
        pass
    monkeypatch.setattr(progress, "_SECONDS_TO_FIRST_LINE", 0.01)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.01)
    with progress.progress("Reading", 8) as advance:
        advance(2)
        deadline = time.monotonic() + 30
        while "Reading: 25%" not in caplog.text and time.monotonic() < deadline:
            time.sleep(0.01)
    assert "Reading: 25%" in caplog.text
    assert "Blinking" not in caplog.text
