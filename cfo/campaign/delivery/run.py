"""Carry out one `cfo run`, step by step.

A run ingests the logs, brings the streams' holdouts up to date, decides for the people who are due,
stores their emails in the outbox, and hands those to the mailer. Decisions are committed before any
call is made, and each call is recorded before it starts, so a run that is killed mails nobody twice.
"""

import datetime
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from threadpoolctl import threadpool_limits

from cfo.base.errors import CfoError, require
from cfo.base.progress import log
from cfo.base.settings.config import Config
from cfo.campaign.campaign import Campaign, deciding
from cfo.campaign.delivery import idle, outbox, replays, trials
from cfo.campaign.delivery.due import Decided, decide_due
from cfo.campaign.delivery.inputs import Inputs
from cfo.campaign.delivery.request import Request, RunResult
from cfo.campaign.delivery.results import result_of_deciding, with_outcomes
from cfo.campaign.delivery.timing import Clock, in_utc
from cfo.campaign.holdout_ledger import has_holdouts
from cfo.campaign.programme.result import HoldoutsResult
from cfo.etl.read.finding.discover import current_config
from cfo.mailers import mailer_for
from cfo.mailers.courier import Courier, Stop
from cfo.mailers.mailer import Mailer
from cfo.mailers.messages import Answer, Email
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.workspace import Workspace

_NO_DRIP = "cfo.toml has streams and no [types], so cfo sends no email of its own."
_LONGEST_PAUSE = 86_400  # seconds; a mailer that asks for more is called again after this long


class Run:
    """A run holds the state of one `cfo run`. Make one, and call `run` once.

    It is also the courier's `Journal`, whose three methods come last. Each step opens the workspace
    anew, so that other commands can use it while the mailer is being called.
    """

    # `_read_settings` sets these two, once the ingest has chosen a cfo.toml.
    _mailer: Mailer
    _start: Clock  # the time at which the run began
    # `_recheck_outbox` sets these three.
    _sendable_ids: set[str]  # the emails that passed the latest check
    _checked_at: datetime.datetime
    _checked_ingest: datetime.datetime  # the time of the ingest that this check went by

    def __init__(self, request: Request) -> None:
        self._request = request
        self._workspace = Workspace(request.storage)
        self._inputs = Inputs(request, self._workspace)
        self._began_at = datetime.datetime.now(datetime.UTC)
        self._began_monotonic = time.monotonic()
        self._reported_ids: list[str] = []  # the emails whose states this run's result counts
        self._expired = 0  # emails that were given up because their date had passed
        # The caller logs the result's warnings, and treats these two kinds apart.
        self.cautions: list[str] = []  # These were logged already, before any email went.
        self.daily_notices: list[str] = []  # These need to be logged only once a day.

    def run(self) -> RunResult:
        """Ingest, keep the holdouts, and then send.

        A brake is a check that ends the run if its emails look like an accident, such as far more of
        them than usual. The holdouts come first, so that no brake stops them.
        """
        request = self._request
        # A run that leaves no work stores a note, by which later runs end early. This one may leave
        # some, so it deletes the old note, and `_send` writes a new one if it may.
        idle.forget(request.storage)
        is_new_workspace = not self._workspace.exists()
        replays.check_before_ingest(request, self._workspace)
        self._inputs.ingest()
        has_drip, holdouts = self._keep_holdouts()
        if has_drip:
            return replace(self._send(holdouts, is_new_workspace), holdouts=holdouts)
        now = self._clock.now.replace(tzinfo=datetime.UTC)
        return RunResult(now, dry_run=request.dry_run, why_none=_NO_DRIP, holdouts=holdouts)

    @property
    def _clock(self) -> Clock:
        """Return the present time. In a replay, which --now asks for, time stands still."""
        elapsed = 0 if self._request.now else time.monotonic() - self._began_monotonic
        return replace(self._start, now=self._start.now + datetime.timedelta(seconds=elapsed))

    @contextmanager
    def _transaction(self) -> Iterator[Store]:
        with self._workspace.open(write=True, create=False) as store, threadpool_limits(1):
            yield store

    def _read_settings(self, store: Store) -> Config:
        """Set up the mailer and the clock from cfo.toml as it is now, and return its settings."""
        request = self._request
        config = current_config(store)
        if config.delivery is None:
            raise CfoError(
                'cfo.toml names no mailer. Add [delivery] with mailer = "webhook", or another.'
            )
        self._mailer = mailer_for(config.delivery, needs_key=not request.dry_run)
        replays.check_mailer(request, self._mailer)
        last_run = notes.LAST_RUN.read(store)
        self._start = Clock(
            now=in_utc(request.now or self._began_at, config.timezone),
            timezone=config.timezone,
            delivery=config.delivery,
            last_run=datetime.datetime.fromisoformat(last_run) if last_run else None,
        )
        self._inputs.watch_settings(store, config)
        return config

    def _keep_holdouts(self) -> tuple[bool, HoldoutsResult | None]:
        """Draw new people for the streams' holdouts, and tell the mailer.

        Return whether the run goes on to `_send`, and what became of the holdouts, if there are any.
        It goes on if cfo has a drip of its own, which `has_funnel` says, or if --try-to asks for a trial
        email. This is also the first step to read the settings, which sets the mailer and the clock.
        """
        request = self._request
        with self._transaction() as store:
            config = self._read_settings(store)
            # A trial touches no holdout, and a workspace with no streams always has a drip.
            if request.try_to is not None or not (config.streams or store.has("holdouts")):
                return True, None
            campaign = Campaign(store)
            has_drip = campaign.logs.context.has_funnel
            if not has_holdouts(campaign):
                return has_drip, None
            from cfo.campaign.programme.keeping import draw_holdouts  # It loads SciPy.

            drawing = draw_holdouts(campaign, self._mailer, self._clock.now)
            if request.dry_run:
                store.roll_back()
        result = drawing.as_dry_run() if request.dry_run else drawing.synced(self._workspace)
        for holdout in result.holdouts:
            if holdout.is_new:
                log.warning(
                    f"The new holdout of {holdout.stream} spares nobody until it has its filter. "
                    f"{holdout.filter}"
                )
        for warning in result.warnings:
            log.warning(warning)
        return has_drip, result

    def _send(self, holdouts: HoldoutsResult | None, is_new_workspace: bool) -> RunResult:
        """Decide for those who are due, store their emails, hand them over, and count the outcomes.

        A trial or a dry run returns before anything is stored. If a real run leaves no work, it lets
        later runs end early until a file changes or the next person is due.
        """
        request = self._request
        with self._transaction() as store:
            self._read_settings(store)
            campaign = deciding(store)
            clock = self._clock
            if request.try_to is not None:
                require(not request.dry_run, "--try-to sends, and --dry-run does not. Choose one.")
                return trials.send_trial(campaign, self._mailer, clock, request.try_to)
            if not request.dry_run:
                # Earlier emails that may no longer go are withdrawn first, since that changes what
                # counts toward the caps, and who has missed their first email.
                self._recheck_outbox(campaign)
            decided = decide_due(campaign, clock, self._mailer, request)
            self.daily_notices = decided.daily_notices
            self.cautions = [*decided.draft.cautions, *self._first_send_cautions(store, decided)]
            for caution in self.cautions:
                log.warning(caution)
            self._mailer.check_templates(decided.emails["action"].unique())
            new_workspace = self._workspace.name if is_new_workspace else None
            result = result_of_deciding(decided, clock.now, self.cautions, new_workspace)
            if request.dry_run:
                return trials.as_dry_run(self._mailer, clock, decided, result)
            self._store_decisions(campaign, clock, decided)
            emails = self._recheck_outbox(campaign)
            notes.LAST_RUN.write(store, clock.now.isoformat())
            paused_until = notes.PAUSED_UNTIL.read(store) or ""

        self._reported_ids += [email.id for email in emails]
        stop = self._hand_over(emails, paused_until) if emails else None

        with self._transaction() as store:
            states = outbox.states(store, self._reported_ids, self._start.now)
            is_outbox_done = outbox.is_done(store)
        # The next run must try again the changes of holdouts that are still waiting, and those for
        # people whom the mailer did not find. It must also look again if the log lacks most of the
        # emails that the mailer accepted days ago, since that makes a run count as failed.
        holdouts_need_retry = holdouts and (holdouts.waiting or holdouts.not_found)
        has_work_left = not is_outbox_done or decided.mostly_unconfirmed or holdouts_need_retry
        if not has_work_left and decided.next_at > self._start.now:
            self._inputs.let_later_runs_idle(
                since=self._start.now,
                until=decided.next_at,
                allows_replay=self._mailer.is_loopback,
                warnings=decided.standing_warnings,
            )
        return with_outcomes(result, states, self._expired, stop)

    def _first_send_cautions(self, store: Store, decided: Decided) -> list[str]:
        """Return what the user should check in the mailer, until it has accepted an email."""
        cautions = self._mailer.cautions() if decided.emails.height else []
        # With no cautions, the query is spared. The clock is passed only for its mailer's name.
        return [] if cautions and outbox.has_accepted(store, self._start) else cautions

    def _store_decisions(self, campaign: Campaign, clock: Clock, decided: Decided) -> None:
        """Store the decisions and add their emails to the outbox, or raise if a brake holds.

        It also withdraws any waiting email that, by the log, something else has sent meanwhile.
        """
        decided.draft.keep(self._request.force)
        # `morning` is what was read from the log for deciding. Its `answers` are the rows of each query,
        # by the name of the SQL file.
        logged_sends = decided.draft.morning.answers["outbox/logged_sends"]
        self._reported_ids += outbox.withdraw_repeats(campaign, logged_sends, clock)
        if decided.emails.height:
            outbox.add(campaign.store, decided.emails, clock)

    def _hand_over(self, emails: list[Email], paused_until: str) -> Stop | None:
        """Call the mailer, unless it has asked for a pause until `paused_until`, an ISO time in UTC.

        Return why the calls stopped early, if they did. If the mailer asks for a new pause, store it.
        """
        if self._clock.now.isoformat() < paused_until:
            to_the_second = paused_until.partition(".")[0]
            return Stop(
                f"The mailer asked not to be called until {to_the_second} UTC. A later run goes on."
            )
        stop = Courier(self._mailer, journal=self).hand_over(emails)
        if stop and stop.is_misconfigured:
            raise CfoError(stop.message)
        if stop and stop.wait:
            until = self._clock.now + datetime.timedelta(seconds=min(stop.wait, _LONGEST_PAUSE))
            with self._transaction() as store:
                notes.PAUSED_UNTIL.write(store, until.isoformat())
        return stop

    def _recheck_outbox(self, campaign: Campaign) -> list[Email]:
        """Withdraw the outbox's emails that may no longer go, and return those that may go now."""
        emails, ended = outbox.sendable(campaign, self._clock, self._mailer.drops_repeats)
        # `ended` maps the id of each email that was just given up to the reason. This adds the ids.
        self._reported_ids += ended
        self._expired += list(ended.values()).count(outbox.DAY_HAS_PASSED)
        self._sendable_ids = {email.id for email in emails}
        self._checked_ingest = campaign.logs.ingested.now
        self._checked_at = self._clock.now
        return emails

    def calling(self, emails: Sequence[Email]) -> list[Email]:
        """Record that these emails are about to be handed over, and return those that may still go.

        Consent and purchases are checked again if anything that bears on them has changed.
        """
        has_new_logs = self._inputs.ingest_if_changed()
        with self._transaction() as store:
            has_new_settings = self._inputs.refresh_settings()
            ingested = notes.LOGS.read(store)  # Another command may have ingested meanwhile.
            has_new_ingest = not ingested or ingested.now != self._checked_ingest
            has_changed = has_new_logs or has_new_settings or has_new_ingest
            clock = self._clock
            # The date, or someone's sending hours, may end with any minute.
            is_new_minute = f"{clock.now:%F %R}" != f"{self._checked_at:%F %R}"
            if has_changed or is_new_minute:
                self._recheck_outbox(deciding(store))
            if has_changed:
                self._inputs.note_change_since_deciding()
            sendable = [email.id for email in emails if email.id in self._sendable_ids]
            marked = outbox.mark_calling(store, sendable, clock)
        return [email for email in emails if email.id in marked]

    def confirm_turn(self) -> None:
        """Raise `CfoError` if this run has lost the lock that lets one run send at a time."""
        self._workspace.storage.confirm_turn()

    def answered(self, answers: Sequence[Answer]) -> None:
        with self._transaction() as store:
            outbox.record(store, answers, self._clock.now)
