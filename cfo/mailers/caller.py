"""Calls that are safe to repeat: within a mailer's limits, and again after a failure."""

import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence

import httpx

from cfo.base.errors import CfoError
from cfo.base.http import seconds_to_wait, without_key
from cfo.mailers import courier
from cfo.mailers.mailer import Call, Mailer
from cfo.mailers.messages import encoded

Limits = Sequence[tuple[int, float]]  # each is so many calls in so many seconds
_MOST_PAUSES = 20  # that the mailer may ask for, over one call


class Unavailable(Exception):
    """The mailer cannot be used for now. A later run may do better."""


class Refused(Exception):
    """The mailer would refuse the same call again."""


class KeyRefused(CfoError):
    """The key is wrong, or lacks a right."""


class Caller:
    """Threads may share one. `rights` says what the key must be allowed to do."""

    def __init__(
        self,
        mailer: Mailer,
        client: httpx.Client,
        rights: str,
        before_call: Callable[[], None] = lambda: None,
    ) -> None:
        self.mailer, self.client, self.rights = mailer, client, rights
        self._before_call = before_call
        self._called_at = defaultdict[object, deque[float]](deque)
        self._resume_at, self._lock = 0.0, threading.Lock()

    def call(
        self, build: Callable[[], Call], limits: Limits, attempts: int = courier.MOST_ATTEMPTS
    ) -> httpx.Response:
        """Return the mailer's successful answer. The call is built anew each time, as it may be signed.

        Calls with equal `limits` share them. A refusal for the rate alone is no attempt.
        """
        name, failures, trouble = self.mailer.settings.mailer, 0, ""
        for _ in range(attempts + _MOST_PAUSES):
            self._wait_for_room(limits)
            call, asked, is_limited = build(), None, False
            self._before_call()
            try:
                reply = self.client.request(
                    call.method,
                    call.url,
                    content=None if call.body is None else encoded(call.body),
                    headers={"Content-Type": "application/json"} | call.headers,
                )
            except httpx.HTTPError as error:
                trouble = f"gave no answer ({type(error).__name__})"
            else:
                if reply.status_code not in (408, 429) and not reply.is_server_error:
                    return self._checked(reply)
                trouble, asked = f"answered {reply.status_code}", seconds_to_wait(reply.headers)
                is_limited = reply.status_code == 429 and (asked is not None or attempts == 1)
            failures += not is_limited
            if (asked or 0) > courier.LONGEST_PAUSE:
                raise Unavailable(f"{name} {trouble}, and asks for a pause of {asked:,.0f} seconds")
            if failures >= attempts:
                break
            self._pause(courier.FIRST_PAUSE * 2**failures if asked is None else asked)
        raise Unavailable(f"{name} {trouble}")

    def _checked(self, reply: httpx.Response) -> httpx.Response:
        if reply.is_success:
            return reply
        settings = self.mailer.settings
        said = without_key(f"HTTP {reply.status_code} {reply.text}", self.mailer.key)
        if reply.status_code in (401, 403):
            raise KeyRefused(
                f"{settings.mailer} refused the key ({said}). Check {settings.key}, and that it may "
                f"{self.rights}. What was done so far is kept, and the next run goes on from there."
            )
        if reply.status_code < 400:
            raise CfoError(
                f"{settings.mailer} answered with a redirect, which cfo does not follow. "
                "Correct url under [delivery]."
            )
        raise Refused(said)

    def _pause(self, seconds: float) -> None:
        with self._lock:
            self._resume_at = max(self._resume_at, time.monotonic() + seconds)

    def _wait_for_room(self, limits: Limits) -> None:
        with self._lock:
            times = self._called_at[tuple(limits)]
            turns = [times[-most] + seconds for most, seconds in limits if len(times) >= most]
            times.append(turn := max(time.monotonic(), self._resume_at, *turns))
            if len(times) > max((most for most, _ in limits), default=0):
                times.popleft()
        time.sleep(max(turn - time.monotonic(), 0))
