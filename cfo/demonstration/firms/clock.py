"""Decide at what time of day a synthetic firm's people sign up, get their emails and read them.

Times are hours since a date's midnight in UTC. `Timing` in firm.py lists the ways of timing the emails.
"""

import numpy as np

from cfo.demonstration.firms.firm import TIMINGS, Firm

LAST_HOUR = 24 - 2 / 3600  # two seconds before midnight
_MEAN_HOURS_TO_READ = 2.5
_LEAST_HOURS_TO_READ = 0.02
_ZONE_OFFSETS = np.array([-8, -5, 1, 9])  # hours ahead of UTC
_ZONE_SHARES = (0.25, 0.35, 0.3, 0.1)
_SIGNUP_HOUR, _SIGNUP_SPREAD = 14, 4.5  # the mean and standard deviation, in local time
_HOURS_TO_SEND = {"minutes": 1 / 3, "hours": 6.0}  # how long a batch takes under these timings
# Under "early" timing, people sign up before 4:00, emails go by 8:00 and shopping begins at noon.
_EARLY_SEND_HOUR, _EARLY_SHOPPING_HOUR, _EARLY_LONGEST_DELAY = 8.0, 12.0, 4


class Clock:
    """This holds the hour of each person's sign-up, and the hours at which their emails go."""

    def __init__(self, firm: Firm, count: int, rng: np.random.Generator) -> None:
        timing = firm.timing
        if timing.kind not in TIMINGS:
            raise ValueError(f"Unknown timing: {timing.kind}")
        self._timing = timing
        self._change_date = firm.signup_days // 2
        offset = rng.choice(_ZONE_OFFSETS, count, p=_ZONE_SHARES)
        # Nobody signs up in the day's last minute, which leaves time for the first email.
        self.signup = (rng.normal(_SIGNUP_HOUR, _SIGNUP_SPREAD, count) - offset) % 23.98
        is_in_batch = rng.random(count) < 0.5
        self._shopping_begins = 0.0
        hour, delay = timing.hour, timing.first_delay
        if timing.kind == "early":
            self.signup = self.signup / 6
            self._shopping_begins = _EARLY_SHOPPING_HOUR
            hour = _EARLY_SEND_HOUR
            delay = min(delay, _EARLY_LONGEST_DELAY)
        self._first_day_hour = np.minimum(self.signup + delay, LAST_HOUR)
        hours_by_timing = {
            "zones": (hour - offset) % 24,
            "after_signup": self._first_day_hour,
            "mixed": np.where(is_in_batch, hour, self._first_day_hour),
        }
        self._later_days_hour = hours_by_timing.get(timing.kind, np.full(count, hour))

    def send_time(
        self, who: np.ndarray | slice, day: np.ndarray, date: np.ndarray, uniforms: np.ndarray
    ) -> np.ndarray:
        """Return when the day's email goes, or would go. Days and dates count from 0."""
        timing = self._timing
        spread = _HOURS_TO_SEND.get(timing.kind, 0.0)
        hour = np.minimum(self._later_days_hour[who], LAST_HOUR - spread) + spread * uniforms
        if timing.kind == "changed":
            hour = np.where(date >= self._change_date, timing.later_hour, hour)
        return np.where(day == 0, self._first_day_hour[who], hour)

    def read_time(self, send_time: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """Return when an email would be read, which is over 24 if that is on a later date."""
        hour = send_time + _LEAST_HOURS_TO_READ - _MEAN_HOURS_TO_READ * np.log1p(-uniforms)
        if self._timing.kind == "early":  # Every email is read before anyone shops.
            return np.asarray(np.minimum(hour, self._shopping_begins - 0.1))
        return np.asarray(hour)

    def shopping_done(self, hour: np.ndarray) -> np.ndarray:
        """Return the share of the day's shopping hours that have passed by that hour, from 0 to 1."""
        return np.maximum(hour - self._shopping_begins, 0) / (24 - self._shopping_begins)

    def hour_of(self, shopping_done: np.ndarray) -> np.ndarray:
        """Return the hour by which that share of the day's shopping hours has passed."""
        return self._shopping_begins + shopping_done * (24 - self._shopping_begins)
