"""Make calls to a mailer that are safe to repeat, such as reading events or updating a list.

These calls send no email, so any failure that may pass is retried, within the mailer's rate limits.
Calls that do send email go through `courier.py`.
"""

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

Limits = Sequence[tuple[int, float]]  # Each pair allows so many calls in so many seconds.
_MOST_PAUSES = 20  # how often one call may be put off by a rate limit, beyond its attempts


class Unavailable(Exception):
    """The mailer cannot be used for now. A later run may do better."""


class Refused(Exception):
    """The mailer would refuse the same call again."""


class KeyRefused(CfoError):
    """The key is wrong, or lacks a right."""


class Caller:
    """A caller makes calls with retries, and keeps to rate limits. Threads may share one.

    `rights` says what the API key must be allowed to do, for the message when it is refused.
    `before_call` runs before each request, and may raise to prevent it.
    """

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
        """Return the mailer's successful response, or raise `Unavailable`, `Refused` or `CfoError`.

        `build` is called for each request, since a signature holds the time. Calls with equal `limits`
        count against the same allowance. A request that a rate limit puts off uses up no attempt.
        """
        name = self.mailer.settings.mailer
        failures = 0
        trouble = ""
        for _ in range(attempts + _MOST_PAUSES):
            self._wait_for_room(limits)
            call = build()
            wait = None  # seconds for which the mailer asked not to be called
            is_put_off = False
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
                is_rate_limited = reply.status_code == httpx.codes.TOO_MANY_REQUESTS
                is_timeout = reply.status_code == httpx.codes.REQUEST_TIMEOUT
                if not (is_rate_limited or is_timeout or reply.is_server_error):
                    return self._checked(reply)
                trouble = f"answered {reply.status_code}"
                wait = seconds_to_wait(reply.headers)
                # A rate limit that names no wait counts as a failure, so that the pauses grow. But
                # it must not use up a call's only attempt.
                is_put_off = is_rate_limited and (wait is not None or attempts == 1)
            if not is_put_off:
                failures += 1
            if wait is not None and wait > courier.LONGEST_PAUSE:
                raise Unavailable(f"{name} {trouble}, and asks for a pause of {wait:,.0f} seconds")
            if failures >= attempts:
                break
            self._pause(courier.FIRST_PAUSE * 2**failures if wait is None else wait)
        raise Unavailable(f"{name} {trouble}")

    def _checked(self, reply: httpx.Response) -> httpx.Response:
        """Return a successful response, and raise the fitting error for any other."""
        if reply.is_success:
            return reply
        settings = self.mailer.settings
        reason = without_key(f"HTTP {reply.status_code} {reply.text}", self.mailer.key)
        if reply.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            raise KeyRefused(
                f"{settings.mailer} refused the key ({reason}). Check {settings.key}, and that it may "
                f"{self.rights}. What was done so far is kept, and the next run goes on from there."
            )
        if reply.status_code < httpx.codes.BAD_REQUEST:
            raise CfoError(
                f"{settings.mailer} answered with a redirect, which cfo does not follow. "
                "Correct url under [delivery]."
            )
        raise Refused(reason)

    def _pause(self, seconds: float) -> None:
        with self._lock:
            self._resume_at = max(self._resume_at, time.monotonic() + seconds)

    def _wait_for_room(self, limits: Limits) -> None:
        """Reserve the earliest time at which the limits allow another call, and sleep until then."""
        with self._lock:
            times = self._called_at[tuple(limits)]
            free_at = [times[-calls] + seconds for calls, seconds in limits if len(times) >= calls]
            start = max(time.monotonic(), self._resume_at, *free_at)
            times.append(start)
            if len(times) > max((calls for calls, _ in limits), default=0):
                times.popleft()
        time.sleep(max(start - time.monotonic(), 0))
