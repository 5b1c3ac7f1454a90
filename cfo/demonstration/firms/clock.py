"""When people sign up, and when their emails go. Times are hours of a date in UTC."""

import numpy as np

from cfo.demonstration.firms.firm import TIMINGS, Firm

LAST_HOUR, _HOURS_TO_READ = 24 - 2 / 3600, 2.5
_ZONE_OFFSETS, _ZONE_SHARES = np.array([-8, -5, 1, 9]), (0.25, 0.35, 0.3, 0.1)
_SPREADS = {"minutes": 1 / 3, "hours": 6.0}


class Clock:
    def __init__(self, firm: Firm, count: int, rng: np.random.Generator) -> None:
        self._timing = timing = firm.timing
        if timing.kind not in TIMINGS:
            raise ValueError(f"Unknown timing: {timing.kind}")
        self._change_date = firm.signup_days // 2
        offset = rng.choice(_ZONE_OFFSETS, count, p=_ZONE_SHARES)
        self.signup = (rng.normal(14, 4.5, count) - offset) % 23.98
        is_in_batch = rng.random(count) < 0.5
        self._shops_from, hour = 0.0, timing.hour
        if timing.kind == "early":
            self.signup, self._shops_from, hour = self.signup / 6, 12.0, 8.0
        delay = min(timing.first_delay, 4) if timing.kind == "early" else timing.first_delay
        self._first = np.minimum(self.signup + delay, LAST_HOUR)
        self._usual = {
            "zones": (hour - offset) % 24,
            "after_signup": self._first,
            "mixed": np.where(is_in_batch, hour, self._first),
        }.get(timing.kind, np.full(count, hour))

    def send_time(
        self, who: np.ndarray | slice, day: np.ndarray, date: np.ndarray, uniforms: np.ndarray
    ) -> np.ndarray:
        """When the day's email goes or would go. Days and dates count from 0."""
        timing = self._timing
        spread = _SPREADS.get(timing.kind, 0.0)
        hour = np.minimum(self._usual[who], LAST_HOUR - spread) + spread * uniforms
        if timing.kind == "changed":
            hour = np.where(date >= self._change_date, timing.later_hour, hour)
        return np.where(day == 0, self._first[who], hour)

    def read_time(self, send_time: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """Past 24 on a later date. Under `early`, it is before anyone shops."""
        hour = send_time + 0.02 - _HOURS_TO_READ * np.log1p(-uniforms)
        return np.minimum(hour, self._shops_from - 0.1) if self._shops_from else hour

    def shopping_done(self, hour: np.ndarray) -> np.ndarray:
        """The share of a day's shopping hours that have passed."""
        return np.maximum(hour - self._shops_from, 0) / (24 - self._shops_from)

    def hour_of(self, shopping_done: np.ndarray) -> np.ndarray:
        return self._shops_from + shopping_done * (24 - self._shops_from)
