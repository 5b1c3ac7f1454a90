"""The calls to any mailer: in waves, within its limits, and again where that is safe."""

import threading
import time
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import groupby

import httpx

from cfo.base.errors import quoted
from cfo.base.http import client_for, seconds_to_wait, without_key
from cfo.base.progress import progress
from cfo.mailers.mailer import Mailer
from cfo.mailers.messages import Answer, Email, Journal, Outcome, encoded

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 120.0  # seconds; a longer wait is left to a later run
MOST_ATTEMPTS = 6  # for one email in one run
_THREADS, _MOST_BAD_WAVES = 8, 6
_MOST_CALLS, _MOST_EMAILS = 256, 10_000  # of a wave
_GROWTH = 16  # from one wave to the next. Each wave costs two writes to the workspace.
_MOST_CALLS_AT_RISK = 4  # where a kill leaves the whole wave unknown for good
_MOST_REFUSALS = 6  # of one template, with no recipient blamed
_STRIDE = 0.382  # of the queue. Steps of the golden section never come back to one stretch.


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
    is_refusal: bool = False  # The same call would get the same answer.
    exceptions: Sequence[Answer] = ()


class Courier:
    def __init__(self, mailer: Mailer, journal: Journal) -> None:
        self.mailer, self.journal = mailer, journal
        self.stop: Stop | None = None
        self._called_at: list[float] = []
        self._attempts, self._refusals = Counter[str](), Counter[str]()  # by email; by template
        self._accepted = set[str]()
        self._given_up: dict[str, str | None] = {}  # templates, each with its last refusal
        self._resume_at, self._lock = 0.0, threading.Lock()

    def hand_over(self, emails: Sequence[Email]) -> Stop | None:
        """The first wave is one call, so that a refused key stops the run at once."""
        emails = list({each.id: each for each in emails}.values())  # A repeat fails a bulk call.
        mailer, size = self.mailer, self.mailer.batch_size(len(emails))
        self._limits = mailer.rate_limits(size)
        self._untried, self._retries = deque(_batches(mailer, emails, size)), deque[list[Email]]()
        most = min(
            _MOST_CALLS if mailer.drops_repeats else _MOST_CALLS_AT_RISK, _MOST_EMAILS // size
        )
        most = min([most, *(max(calls // 2, 1) for calls, _ in self._limits)])
        calls, bad_waves = 1, 0
        with (
            client_for(mailer.url) as self._client,
            ThreadPoolExecutor(_THREADS) as pool,
            progress("Sending", len(emails)) as self._advance,
        ):
            while not self.stop and (wave := self._next_wave(calls)):
                self._wait_for_room(len(wave))
                replies = self._send(wave, pool)
                is_bad = all(each.outcome in _FAILURES for each in replies) and bool(replies)
                calls = max(calls // 2, 1) if is_bad else min(_GROWTH * calls, most)
                if is_bad:  # The fault may lie with these people, and with their neighbours.
                    self._untried.rotate(-round(_STRIDE * len(self._untried)))
                is_down = is_bad and not any(each.is_refusal for each in replies)
                bad_waves = bad_waves + 1 if is_down else 0
                if (self._untried or self._retries) and bad_waves >= _MOST_BAD_WAVES:
                    self.stop = self.stop or Stop(
                        "The mailer keeps failing. The next run tries again."
                    )
        return self.stop or self._refused_templates()

    def _next_wave(self, calls: int) -> list[list[Email]]:
        wave = list[list[Email]]()
        while len(wave) < calls and (queue := self._untried or self._retries):
            if self.mailer.template((batch := queue.popleft())[0]) not in self._given_up:
                wave.append(batch)
        return wave

    def _refused_templates(self) -> Stop | None:
        if not self._given_up:
            return None
        return Stop(
            f"{self.mailer.settings.mailer} refuses every call for {', '.join(map(quoted, self._given_up))} "
            f"({next(iter(self._given_up.values()))}). Check url and templates under [delivery]; later "
            "runs try these emails again while their day lasts."
        )

    def _send(self, wave: list[list[Email]], pool: ThreadPoolExecutor) -> list[_Reply]:
        allowed = set(self.journal.calling([email for batch in wave for email in batch]))
        objections = {
            e: text for e in allowed if (text := self.mailer.objection(e.consumer_id, e.address))
        }
        answers = {e.id: Answer(e.id, Outcome.REFUSED, text) for e, text in objections.items()}
        kept = ([e for e in batch if e in allowed and e not in objections] for batch in wave)
        batches, again = list(filter(None, kept)), 0
        replies = list(pool.map(self._call, batches))
        for batch, reply in zip(batches, replies, strict=True):
            is_requeued = self._requeue(batch, reply)
            again += len(batch) * is_requeued
            outcome = Outcome.NOT_TAKEN if is_requeued and reply.is_refusal else reply.outcome
            answers |= {email.id: Answer(email.id, outcome, reply.reason) for email in batch}
            answers |= {each.id: each for each in reply.exceptions}
        self.journal.answered(list(answers.values()))
        self._advance(sum(map(len, wave)) - again)
        self._count_refusals(batches, replies)
        return replies

    def _requeue(self, batch: list[Email], reply: _Reply) -> bool:
        if reply.is_refusal:
            if half := len(batch) // 2:  # One bad address spoils its batch.
                self._untried += [batch[:half], batch[half:]]
            return bool(half)
        if reply.outcome is Outcome.NOT_TAKEN or (
            reply.outcome is Outcome.LOST and self.mailer.drops_repeats
        ):
            self._attempts[batch[0].id] += reply is not _HELD
            if (tries := self._attempts[batch[0].id]) < MOST_ATTEMPTS:
                self._retries.append(batch)
                self._pause(0 if reply.wait else FIRST_PAUSE * 2 ** (tries - 1))
                return True
        return False

    def _count_refusals(self, batches: list[list[Email]], replies: list[_Reply]) -> None:
        """A template that has been accepted once is sound."""
        for batch, reply in zip(batches, replies, strict=True):
            template = self.mailer.template(batch[0])
            if reply.outcome is Outcome.ACCEPTED:
                self._accepted.add(template)
                self._given_up.pop(template, None)
            elif reply.is_refusal and reply.outcome is Outcome.NOT_TAKEN:
                self._refusals[template] += 1
                if self._refusals[template] >= _MOST_REFUSALS and template not in self._accepted:
                    self._given_up[template] = reply.reason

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
        self.journal.confirm_turn()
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
            left_out = self.mailer.exceptions(response.text, batch)
            return _Reply(
                Outcome.ACCEPTED,
                exceptions=[
                    replace(each, reason=without_key(each.reason or "", self.mailer.key))
                    for each in left_out
                ],
            )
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
            is_final = self.mailer.blames_recipient(status, response.text, batch)
            outcome = Outcome.REFUSED if is_final else Outcome.NOT_TAKEN
            return _Reply(outcome, reason, is_refusal=True)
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


_FAILURES = Outcome.NOT_TAKEN, Outcome.LOST
_HELD = _Reply(Outcome.NOT_TAKEN, "held back after an earlier answer")


def _batches(mailer: Mailer, emails: Sequence[Email], size: int) -> list[list[Email]]:
    def kind(email: Email) -> tuple[str, str]:
        return email.action, mailer.template(email)

    ordered = sorted(emails, key=kind) if size > 1 else emails
    alike = (list(group) for _, group in groupby(ordered, kind))
    return [group[at : at + size] for group in alike for at in range(0, len(group), size)]
