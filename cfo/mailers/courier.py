"""The calls to any mailer: in waves, within its limits, and again where that is safe."""

import datetime
import json
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import groupby

import httpx

from cfo.base.errors import CfoError, quoted, require
from cfo.base.http import client_for, seconds_to_wait, without_key
from cfo.base.progress import progress
from cfo.mailers.mailer import Mailer
from cfo.mailers.messages import Answer, Email, Journal, Outcome, encoded

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 120.0  # seconds; a longer wait is left to a later run
MOST_ATTEMPTS = 6  # for one email in one run
_THREADS, _MOST_BAD_WAVES = 8, 6
_MOST_CALLS, _MOST_EMAILS = 256, 10_000  # of a wave
_MOST_CALLS_AT_RISK = 4  # where a kill leaves the whole wave unknown for good
_SECRET_HEADERS = ("authorization", "webhook-signature")


@dataclass(frozen=True)
class Stop:
    """Why a run ended before its last email."""

    message: str
    is_misconfigured: bool = False
    wait: float = 0.0  # seconds for which the mailer asked not to be called


@dataclass(frozen=True)
class _Reply:
    outcome: Outcome
    reason: str | None = None
    wait: float | None = None


class Courier:
    def __init__(self, mailer: Mailer, journal: Journal) -> None:
        self.mailer, self.journal = mailer, journal
        self.stop: Stop | None = None
        self._called_at: list[float] = []
        self._resume_at, self._lock = 0.0, threading.Lock()

    def hand_over(self, emails: Sequence[Email]) -> Stop | None:
        """The first wave is one call, so that a refused key stops the run at once."""
        mailer, size = self.mailer, self.mailer.batch_size(len(emails))
        self._limits, queue = mailer.rate_limits(size), deque(_batches(emails, size))
        most = min(
            _MOST_CALLS if mailer.drops_repeats else _MOST_CALLS_AT_RISK, _MOST_EMAILS // size
        )
        most = min([most, *(max(calls // 2, 1) for calls, _ in self._limits)])
        attempts, calls, bad_waves = Counter[str](), 1, 0
        with (
            client_for(mailer.url) as self._client,
            ThreadPoolExecutor(_THREADS) as pool,
            progress("Sending", len(emails)) as advance,
        ):
            while queue and not self.stop:
                wave = [queue.popleft() for _ in range(min(calls, len(queue)))]
                self._wait_for_room(len(wave))
                again, is_bad = self._send(wave, pool, attempts)
                advance(sum(map(len, wave)) - sum(map(len, again)))
                queue.extend(again)
                bad_waves = bad_waves + 1 if is_bad else 0
                calls = max(calls // 2, 1) if is_bad else min(4 * calls, most)
                if queue and bad_waves >= _MOST_BAD_WAVES:
                    self.stop = self.stop or Stop(
                        "The mailer keeps failing. The next run tries again."
                    )
        return self.stop

    def _send(
        self, wave: list[list[Email]], pool: ThreadPoolExecutor, attempts: Counter[str]
    ) -> tuple[list[list[Email]], bool]:
        """The batches to send again, and whether the mailer took and refused nothing."""
        allowed = set(self.journal.calling([email for batch in wave for email in batch]))
        objections = {e: text for e in allowed if (text := self.mailer.objection(e))}
        answers = [Answer(e.id, Outcome.REFUSED, text) for e, text in objections.items()]
        kept = ([e for e in batch if e in allowed and e not in objections] for batch in wave)
        batches, again = list(filter(None, kept)), list[list[Email]]()
        replies = list(pool.map(self._call, batches))
        for batch, reply in zip(batches, replies, strict=True):
            outcome = reply.outcome
            if outcome is Outcome.REFUSED and len(batch) > 1:  # One bad address spoils its batch.
                outcome, half = Outcome.NOT_TAKEN, len(batch) // 2
                again += [batch[:half], batch[half:]]
            elif outcome is Outcome.NOT_TAKEN or (
                outcome is Outcome.LOST and self.mailer.drops_repeats
            ):
                tries = attempts[batch[0].id] = attempts[batch[0].id] + (reply is not _HELD)
                if tries < MOST_ATTEMPTS:
                    again.append(batch)
                    self._pause(0 if reply.wait else FIRST_PAUSE * 2 ** (tries - 1))
            answers += [Answer(email.id, outcome, reply.reason) for email in batch]
        self.journal.answered(answers)
        is_bad = all(each.outcome in (Outcome.NOT_TAKEN, Outcome.LOST) for each in replies)
        return again, is_bad and bool(replies)

    def _pause(self, seconds: float) -> None:
        with self._lock:
            self._resume_at = max(self._resume_at, time.monotonic() + seconds)

    def _wait_for_room(self, calls: int) -> None:
        """Before the wave is checked and stored, so that no wait comes between that and its calls."""
        for most, seconds in self._limits:
            if (oldest := len(self._called_at) + calls - 1 - most) >= 0:
                self._pause(self._called_at[oldest] + seconds - time.monotonic())
        time.sleep(max(self._resume_at - time.monotonic(), 0))

    def _call(self, batch: list[Email]) -> _Reply:
        if self.stop or time.monotonic() < self._resume_at:
            return _HELD
        call, name = self.mailer.call(batch), self.mailer.settings.mailer
        try:
            headers = {"Content-Type": "application/json"} | call.headers
            response = self._client.post(call.url, content=encoded(call.body), headers=headers)
        except httpx.HTTPError as error:
            never_left = isinstance(
                error, httpx.ConnectError | httpx.ConnectTimeout | httpx.PoolTimeout
            )
            reason = without_key(f"{type(error).__name__}: {error}", self.mailer.key)
            return _Reply(Outcome.NOT_TAKEN if never_left else Outcome.LOST, reason)
        finally:
            with self._lock:  # The mailer counted it no later than now.
                self._called_at.append(time.monotonic())
        if response.is_success:
            return _Reply(Outcome.ACCEPTED)
        status, wait = response.status_code, None
        reason = without_key(f"HTTP {status} {response.text}", self.mailer.key)
        if status in (401, 403):
            mend = f"Check {self.mailer.settings.key}, and what that key may do"
            self.stop = Stop(
                f"{name} refused the key ({reason}). {mend}; the emails wait for the next run.",
                True,
            )
        elif status < 400:
            self.stop = Stop(
                f"{name} answered with a redirect, which cfo does not follow. Correct url under [delivery].",
                True,
            )
        elif status < 500 and status not in (408, 429):
            return _Reply(Outcome.REFUSED, reason)
        elif (status == 429 or "retry-after" in response.headers) and (
            wait := seconds_to_wait(response.headers)
        ):
            if wait > LONGEST_PAUSE:
                self.stop = Stop(
                    f"{name} asks for a pause of {wait:,.0f} seconds. A later run goes on.",
                    wait=wait,
                )
            else:
                self._pause(wait)
        return _Reply(Outcome.LOST if status >= 500 else Outcome.NOT_TAKEN, reason, wait)


_HELD = _Reply(Outcome.NOT_TAKEN, "held back after an earlier answer")


def _batches(emails: Sequence[Email], size: int) -> list[list[Email]]:
    ordered = sorted(emails, key=lambda each: each.action) if size > 1 else emails
    alike = (list(group) for _, group in groupby(ordered, lambda each: each.action))
    return [group[at : at + size] for group in alike for at in range(0, len(group), size)]


def preview(mailer: Mailer, email: Email) -> str:
    """The request as text, without what would prove who sent it."""
    call = mailer.call([email])
    headers = (
        f"{k}: {'***' if k.lower() in _SECRET_HEADERS else v}" for k, v in call.headers.items()
    )
    return "\n".join(
        [f"POST {call.url.partition('?')[0]}", *headers, "", json.dumps(call.body, indent=2)]
    )


class _Unstored:
    """The journal of a trial, which keeps the answers in memory."""

    def __init__(self) -> None:
        self.answers: dict[str, Answer] = {}

    def calling(self, emails: Sequence[Email]) -> list[Email]:
        return list(emails)

    def answered(self, answers: Sequence[Answer]) -> None:
        self.answers |= {each.id: each for each in answers}


def try_each_type(
    mailer: Mailer, address: str, types: Sequence[str], date: datetime.date
) -> dict[str, Answer]:
    """One email of each type, to that address alone. The ids are new, so a second trial goes too."""
    require(
        address.count("@") == 1 and all(address.split("@")) and not set(address) & set(" ,;<>\n"),
        f"--try-to {quoted(address)} is not one email address. Write it like you@example.com.",
    )
    emails, journal = (
        [Email(str(uuid.uuid4()), address, address, date, 1, name) for name in types],
        _Unstored(),
    )
    if stop := Courier(mailer, journal).hand_over(emails):
        raise CfoError(stop.message)
    return {each.action: journal.answers[each.id] for each in emails}
