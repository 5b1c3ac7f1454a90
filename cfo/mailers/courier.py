"""Make the calls that hand emails to a mailer, within its rate limits and never twice by accident.

Emails are grouped into batches, with one HTTP call for each batch. Calls go out in waves: the calls
of a wave run in parallel, and a `Journal` stores the wave before it starts and its answers after it
ends. Waves grow while the mailer accepts calls, and shrink while it fails. A call is made again only
if it certainly was not taken, or if the mailer ignores repeats.
"""

import threading
import time
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import httpx

from cfo.base.errors import quoted
from cfo.base.http import client_for, seconds_to_wait, without_key
from cfo.base.progress import progress
from cfo.mailers.mailer import Mailer
from cfo.mailers.messages import Answer, Email, Journal, Outcome, encoded

FIRST_PAUSE = 0.25  # seconds before the first retry; it doubles with each further one
LONGEST_PAUSE = 120.0  # seconds; a longer wait is left to a later run
MOST_ATTEMPTS = 6  # for one batch in one run
_THREADS = 8
_MOST_CALLS_PER_WAVE = 256
_MOST_EMAILS_PER_WAVE = 10_000
# If the process is killed during a wave, nobody knows which of its emails went. With a mailer that
# does not ignore repeats they can never be tried again, so its waves stay small.
_MOST_CALLS_AT_RISK = 4
# Each wave is this many times the last. It grows fast, as a wave costs the journal two writes.
_WAVE_GROWTH = 16
_MOST_OUTAGE_WAVES = 6  # The run stops after so many waves in a row in which the mailer was down.
_MOST_REJECTIONS = 6  # A template is given up after so many rejections that blame no recipient.
# After a failed wave, this share of the queue moves to its back. Neighbours in the queue tend to
# share a template or a source, and so may fail for one reason. Steps of this size (the golden
# section) sample the queue evenly.
_SHARE_TO_SKIP = 0.382

Batch = list[Email]  # the emails of one call, which share a type and a template


@dataclass(frozen=True)
class Stop:
    """This holds the reason why a run ended before its last email."""

    message: str
    is_misconfigured: bool = False  # The key or the URL is wrong, so waiting will not help.
    wait: float = 0.0  # seconds for which the mailer asked not to be called


@dataclass(frozen=True)
class _Reply:
    """This holds the result of one call."""

    outcome: Outcome
    reason: str | None = None
    wait: float | None = None  # seconds for which the mailer asked not to be called
    # The mailer rejected the request's content, and would do so again. The outcome is then REFUSED
    # if it blamed a recipient, and otherwise NOT_TAKEN.
    is_rejected: bool = False
    partial_failures: Sequence[Answer] = ()  # emails that failed although the call succeeded


_FAILURES = Outcome.NOT_TAKEN, Outcome.LOST
# This stands for a call that was not made, because another call of its wave led to a pause or a stop.
_HELD_BACK = _Reply(Outcome.NOT_TAKEN, "held back after an earlier answer")


class Courier:
    """A courier hands one list of emails to a mailer. Make a new one for each list."""

    def __init__(self, mailer: Mailer, journal: Journal) -> None:
        self.mailer = mailer
        self.journal = journal
        self.stop: Stop | None = None  # Any worker thread may set it. No call starts after that.
        self._queue = deque[Batch]()  # new batches, and the halves of rejected ones
        self._retries = deque[Batch]()  # These go once the queue is empty.
        self._attempts = Counter[str]()  # failed calls of each batch, by the id of its first email
        self._rejections = Counter[str]()  # by template
        self._accepted_templates = set[str]()
        self._abandoned_templates: dict[str, str | None] = {}  # each with its last rejection
        self._lock = threading.Lock()  # It guards the next two, which are on the monotonic clock.
        self._call_times: list[float] = []
        self._resume_at = 0.0

    def hand_over(self, emails: Sequence[Email]) -> Stop | None:
        """Send the emails, and return a `Stop` if the run had to end early."""
        # An id that comes twice would make a bulk call fail.
        emails = list({email.id: email for email in emails}.values())
        batch_size = self.mailer.batch_size(len(emails))
        limits = self.mailer.rate_limits(batch_size)
        self._queue = deque(_batches(self.mailer, emails, batch_size))
        largest_wave = _largest_wave(self.mailer, batch_size, limits)
        wave_size = 1  # With a single first call, a wrong key stops the run at once.
        outage_waves = 0
        with (
            client_for(self.mailer.url) as client,
            ThreadPoolExecutor(_THREADS) as pool,
            progress("Sending", len(emails)) as advance,
        ):
            while not self.stop and (wave := self._next_wave(wave_size)):
                self._wait_for_room(len(wave), limits)
                replies, finished_emails = self._send_wave(wave, client, pool)
                advance(finished_emails)

                all_failed = bool(replies) and all(reply.outcome in _FAILURES for reply in replies)
                if all_failed:
                    wave_size = max(wave_size // 2, 1)
                    self._queue.rotate(-round(_SHARE_TO_SKIP * len(self._queue)))
                else:
                    wave_size = min(_WAVE_GROWTH * wave_size, largest_wave)

                # A mailer that rejects a request is at least working.
                is_outage = all_failed and not any(reply.is_rejected for reply in replies)
                outage_waves = outage_waves + 1 if is_outage else 0
                has_more = bool(self._queue or self._retries)
                if has_more and outage_waves >= _MOST_OUTAGE_WAVES and not self.stop:
                    self.stop = Stop("The mailer keeps failing. The next run tries again.")
        return self.stop or self._stop_for_abandoned_templates()

    def _next_wave(self, size: int) -> list[Batch]:
        """Take up to `size` batches off the queues, and drop those of abandoned templates."""
        wave: list[Batch] = []
        while len(wave) < size and (self._queue or self._retries):
            batch = (self._queue or self._retries).popleft()
            if self.mailer.template(batch[0]) not in self._abandoned_templates:
                wave.append(batch)
        return wave

    def _stop_for_abandoned_templates(self) -> Stop | None:
        if not self._abandoned_templates:
            return None
        templates = ", ".join(map(quoted, self._abandoned_templates))
        first_reason = next(iter(self._abandoned_templates.values()))
        return Stop(
            f"{self.mailer.settings.mailer} refuses every call for {templates} ({first_reason}). Check "
            "url and templates under [delivery]; later runs try these emails again while their day lasts."
        )

    def _send_wave(
        self, wave: list[Batch], client: httpx.Client, pool: ThreadPoolExecutor
    ) -> tuple[list[_Reply], int]:
        """Make a wave's calls, and keep the journal.

        Return the replies, and the number of the wave's emails that this run is finished with.
        """
        allowed = set(self.journal.calling([email for batch in wave for email in batch]))
        answers: dict[str, Answer] = {}
        sendable = set[Email]()
        for email in allowed:
            if objection := self.mailer.objection(email.consumer_id, email.address):
                answers[email.id] = Answer(email.id, Outcome.REFUSED, objection)
            else:
                sendable.add(email)
        trimmed = ([email for email in batch if email in sendable] for batch in wave)
        batches = [batch for batch in trimmed if batch]

        replies = list(pool.map(partial(self._call, client), batches))

        finished_emails = sum(map(len, wave))
        for batch, reply in zip(batches, replies, strict=True):
            outcome = reply.outcome
            if self._requeue(batch, reply):
                finished_emails -= len(batch)
                if reply.is_rejected:
                    # It is not yet known which of the batch's recipients is to blame.
                    outcome = Outcome.NOT_TAKEN
            answers |= {email.id: Answer(email.id, outcome, reply.reason) for email in batch}
            answers |= {answer.id: answer for answer in reply.partial_failures}
        self.journal.answered(list(answers.values()))
        self._count_rejections(batches, replies)
        return replies, finished_emails

    def _requeue(self, batch: Batch, reply: _Reply) -> bool:
        """Queue the batch again if that is safe and may help, and return whether it was queued."""
        if reply.is_rejected:
            # One bad address spoils its whole batch, so the batch is halved until it stands alone.
            half = len(batch) // 2
            if half:
                self._queue += [batch[:half], batch[half:]]
            return half > 0
        is_safe_to_repeat = reply.outcome is Outcome.NOT_TAKEN or (
            reply.outcome is Outcome.LOST and self.mailer.drops_repeats
        )
        if not is_safe_to_repeat:
            return False
        if reply is not _HELD_BACK:  # A call that was never made costs no attempt.
            self._attempts[batch[0].id] += 1
        attempts = self._attempts[batch[0].id]
        if attempts >= MOST_ATTEMPTS:
            return False
        self._retries.append(batch)
        # If the mailer named a wait, `_reply_to_error` has already paused for that long.
        self._pause(0 if reply.wait else FIRST_PAUSE * 2 ** (attempts - 1))
        return True

    def _count_rejections(self, batches: list[Batch], replies: list[_Reply]) -> None:
        """Abandon a template that keeps being rejected, unless the mailer has ever accepted it."""
        for batch, reply in zip(batches, replies, strict=True):
            template = self.mailer.template(batch[0])
            if reply.outcome is Outcome.ACCEPTED:
                self._accepted_templates.add(template)
                self._abandoned_templates.pop(template, None)
            elif reply.is_rejected and reply.outcome is Outcome.NOT_TAKEN:
                self._rejections[template] += 1
                is_too_often = self._rejections[template] >= _MOST_REJECTIONS
                if is_too_often and template not in self._accepted_templates:
                    self._abandoned_templates[template] = reply.reason

    def _pause(self, seconds: float) -> None:
        """Let no call start for this long. The method itself does not sleep."""
        with self._lock:
            self._resume_at = max(self._resume_at, time.monotonic() + seconds)

    def _wait_for_room(self, wave_size: int, limits: Sequence[tuple[int, float]]) -> None:
        """Sleep until any pause is over and the rate limits have room for a whole wave.

        This comes before the journal checks the wave's recipients, so that nobody can opt out during
        a wait between that check and the call.
        """
        for allowed_calls, seconds in limits:
            # So many of the earliest calls must have left the limit's window for the wave to fit.
            # No wave is larger than a limit, so these are all calls that have been made.
            must_expire = len(self._call_times) + wave_size - allowed_calls
            if must_expire > 0:
                self._pause(self._call_times[must_expire - 1] + seconds - time.monotonic())
        time.sleep(max(self._resume_at - time.monotonic(), 0))

    def _call(self, client: httpx.Client, batch: Batch) -> _Reply:
        """Make one call. This runs in a worker thread."""
        if self.stop or time.monotonic() < self._resume_at:
            return _HELD_BACK
        call = self.mailer.call(batch)
        # This raises if the run has lost the lock on sending. The wave then gets no answers, and its
        # emails stay `unknown` in the journal.
        self.journal.confirm_turn()
        try:
            headers = {"Content-Type": "application/json"} | call.headers
            response = client.post(call.url, content=encoded(call.body), headers=headers)
        except httpx.HTTPError as error:
            never_connected = isinstance(
                error, httpx.ConnectError | httpx.ConnectTimeout | httpx.PoolTimeout
            )
            reason = without_key(f"{type(error).__name__}: {error}", self.mailer.key)
            return _Reply(Outcome.NOT_TAKEN if never_connected else Outcome.LOST, reason)
        finally:
            # The time is taken after the call, as the mailer cannot have counted it any later.
            with self._lock:
                self._call_times.append(time.monotonic())
        if not response.is_success:
            return self._reply_to_error(response, batch)
        failures = [
            replace(answer, reason=without_key(answer.reason or "", self.mailer.key))
            for answer in self.mailer.partial_failures(response.text, batch)
        ]
        return _Reply(Outcome.ACCEPTED, partial_failures=failures)

    def _reply_to_error(self, response: httpx.Response, batch: Batch) -> _Reply:
        """Interpret a response that is no success, and pause or stop the run if it calls for that."""
        settings, status = self.mailer.settings, response.status_code
        reason = without_key(f"HTTP {status} {response.text}", self.mailer.key)
        if status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            self.stop = Stop(
                f"{settings.mailer} refused the key ({reason}). Check {settings.key}, and what that key "
                "may do; the emails wait for the next run.",
                is_misconfigured=True,
            )
            return _Reply(Outcome.NOT_TAKEN, reason)
        if status < httpx.codes.BAD_REQUEST:
            self.stop = Stop(
                f"{settings.mailer} answered with a redirect, which cfo does not follow. Correct url "
                "under [delivery].",
                is_misconfigured=True,
            )
            return _Reply(Outcome.NOT_TAKEN, reason)

        is_server_error = status >= httpx.codes.INTERNAL_SERVER_ERROR
        is_rate_limited = status == httpx.codes.TOO_MANY_REQUESTS
        if not (is_server_error or is_rate_limited or status == httpx.codes.REQUEST_TIMEOUT):
            is_final = self.mailer.blames_recipient(status, response.text, batch)
            outcome = Outcome.REFUSED if is_final else Outcome.NOT_TAKEN
            return _Reply(outcome, reason, is_rejected=True)

        wait = None
        if is_rate_limited or "retry-after" in response.headers:
            wait = seconds_to_wait(response.headers)
        if wait and wait > LONGEST_PAUSE:
            self.stop = Stop(
                f"{settings.mailer} asks for a pause of {wait:,.0f} seconds. A later run goes on.",
                wait=wait,
            )
        elif wait:
            self._pause(wait)
        # A server may fail after it has taken the emails.
        return _Reply(Outcome.LOST if is_server_error else Outcome.NOT_TAKEN, reason, wait)


def _largest_wave(mailer: Mailer, batch_size: int, limits: Sequence[tuple[int, float]]) -> int:
    """Return the most calls that one wave may have."""
    most_calls = _MOST_CALLS_PER_WAVE if mailer.drops_repeats else _MOST_CALLS_AT_RISK
    # With at most half of a rate limit, a wave need not wait for the one before it to expire.
    half_limits = [max(allowed_calls // 2, 1) for allowed_calls, _ in limits]
    return min(most_calls, _MOST_EMAILS_PER_WAVE // batch_size, *half_limits)


def _batches(mailer: Mailer, emails: Sequence[Email], size: int) -> list[Batch]:
    """Split the emails into batches of at most `size`, each of one type and one template."""

    def kind(email: Email) -> tuple[str, str]:
        return email.action, mailer.template(email)

    ordered = sorted(emails, key=kind) if size > 1 else emails
    groups = (list(group) for _, group in groupby(ordered, kind))
    return [group[at : at + size] for group in groups for at in range(0, len(group), size)]
