"""What a run does, step by step."""

import datetime
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from cfo.base.errors import CfoError, require
from cfo.base.files.bucket import located
from cfo.base.progress import log
from cfo.base.settings.config import Config
from cfo.base.settings.text import CONFIG_NAME
from cfo.campaign.campaign import Campaign, deciding
from cfo.campaign.delivery import idle, outbox, trials
from cfo.campaign.delivery.due import Decided, decide_due
from cfo.campaign.delivery.request import Request, RunResult
from cfo.campaign.delivery.timing import Clock, in_utc
from cfo.campaign.holdout_ledger import has_holdouts
from cfo.campaign.programme.result import HoldoutsResult
from cfo.etl.ingest import ingest_files
from cfo.etl.read.finding.discover import (
    check_paths,
    choose_config,
    current_config,
    logs_and_settings,
)
from cfo.mailers import mailer_for
from cfo.mailers.courier import Courier, Stop
from cfo.mailers.messages import Answer, Email
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.workspace import Workspace

_REFETCH_SECONDS = 300  # in a long run, for sources that show no change until they are asked
_NO_DRIP = "cfo.toml has streams and no [types], so cfo sends no email of its own."
_REAL_REPLAY = (
    "--now is for tests and replays, which must never mail real people. Add --dry-run, or "
    "set url under [delivery] to a mailer on 127.0.0.1."
)


class Run:
    """It is also the mailer's journal: between calls, the workspace is free for other commands."""

    def __init__(self, request: Request) -> None:
        self.request, self.place = request, Workspace(request.storage)
        self.began, self.touched = time.monotonic(), list[str]()
        self.started = datetime.datetime.now(datetime.UTC)
        self.watched = [*request.paths, request.config or CONFIG_NAME]
        self.watched += [str(Path(path).parent / CONFIG_NAME) for path in request.paths]
        self.daily_notices, self.expired = list[str](), 0
        self.cautions: list[str] = []  # the warnings that were logged before any email went

    def run(self) -> RunResult:
        """Ingest, keep the holdouts, and then send. In that order, a brake on emails stops no holdout."""
        request = self.request
        idle.forget(request.storage)
        self.is_new = not self.place.exists()
        if request.now and not request.dry_run:
            self._refuse_real_replay()
        self._ingest()
        has_funnel, self.holdouts = self._keep_holdouts()
        if has_funnel:
            return replace(self._send(), holdouts=self.holdouts)
        now = self.clock.now.replace(tzinfo=datetime.UTC)
        return RunResult(now, dry_run=request.dry_run, why_none=_NO_DRIP, holdouts=self.holdouts)

    def _refuse_real_replay(self) -> None:
        """By the settings that the ingest will choose, before it stores or fetches anything."""
        request = self.request
        paths = [located(path) for path in request.paths]
        check_paths(paths)
        logs, given = logs_and_settings(paths, located(request.config) if request.config else None)
        with self.place.open(write=True) as store:
            delivery = choose_config(store, logs, given).delivery
            require(not delivery or mailer_for(delivery, needs_key=False).is_loopback, _REAL_REPLAY)
            store.roll_back()

    def _ingest(self) -> None:
        request = self.request
        self.logs_seen, self.ingested_at = idle.digest_of(self.watched), time.monotonic()
        config = None if request.config is None else located(request.config)
        paths = [located(path) for path in request.paths]
        ingest_files(
            self.place, paths, config, demo=request.is_demo, now=request.now, lets_rows_wait=True
        )

    def _watch_settings(self, store: Store, config: Config) -> None:
        file = notes.SETTINGS_FILE.read(store)
        self.settings_files = [file.path] if file else []
        if file and config.live.suppress_file:
            self.settings_files.append(str(located(file.path).parent / config.live.suppress_file))
        places = [*self.watched, *self.settings_files]
        is_remote = any(not isinstance(located(each), Path) for each in places)
        self.is_watchable = not is_remote and not any(
            each.database or each.mailer for each in config.sources
        )
        self.settings_seen = idle.digest_of(self.settings_files)

    @property
    def clock(self) -> Clock:
        """A replay's time stands still."""
        elapsed = 0 if self.request.now else time.monotonic() - self.began
        return replace(self.start, now=self.start.now + datetime.timedelta(seconds=elapsed))

    def _set_up(self, store: Store) -> Config:
        request, config = self.request, current_config(store)
        if config.delivery is None:
            raise CfoError(
                'cfo.toml names no mailer. Add [delivery] with mailer = "webhook", or another.'
            )
        self.mailer = mailer_for(config.delivery, needs_key=not request.dry_run)
        require(not request.now or request.dry_run or self.mailer.is_loopback, _REAL_REPLAY)
        now = in_utc(request.now or self.started, config.timezone)
        last = notes.LAST_RUN.read(store)
        self.start = Clock(
            now,
            config.timezone,
            config.delivery,
            datetime.datetime.fromisoformat(last) if last else None,
        )
        self._watch_settings(store, config)
        return config

    @contextmanager
    def _store(self) -> Iterator[Store]:
        with self.place.open(write=True, create=False) as store, threadpool_limits(1):
            yield store

    def _keep_holdouts(self) -> tuple[bool, HoldoutsResult | None]:
        """Return whether cfo has emails of its own to decide, and what became of any holdouts."""
        request = self.request
        with self._store() as store:
            config = self._set_up(store)
            if request.try_to is not None or not (config.streams or store.has("holdouts")):
                return True, None
            campaign = Campaign(store)
            has_funnel = campaign.logs.context.has_funnel
            if not has_holdouts(campaign):
                return has_funnel, None
            from cfo.campaign.programme.keeping import draw_holdouts  # It loads SciPy.

            drawing = draw_holdouts(campaign, self.mailer, self.clock.now)
            if request.dry_run:
                store.roll_back()
        kept = drawing.rehearsed() if request.dry_run else drawing.synced(self.place)
        for each in (each for each in kept.holdouts if each.is_new):
            log.warning(
                f"The new holdout of {each.stream} spares nobody until it has its filter. {each.filter}"
            )
        for warning in kept.warnings:
            log.warning(warning)
        return has_funnel, kept

    def _send(self) -> RunResult:
        """Decide, store, hand over and count."""
        request = self.request
        with self._store() as store:
            self._set_up(store)
            campaign, clock = deciding(store), self.clock
            if request.try_to is not None:
                require(not request.dry_run, "--try-to sends, and --dry-run does not. Choose one.")
                return trials.tried(campaign, self.mailer, clock, request.try_to)
            if not request.dry_run:  # What is withdrawn bears on the caps, and on who is late.
                self._recheck(campaign)
            decided, said = self._decide(campaign, clock)
            self.daily_notices, people = decided.daily_notices, decided.draft.people
            self.cautions = [*decided.draft.cautions, *self._first_send_cautions(campaign, decided)]
            for caution in self.cautions:
                log.warning(caution)
            self.mailer.check_templates(decided.emails["action"].unique())
            result = RunResult(
                clock.now.replace(tzinfo=datetime.UTC),
                people.height,
                actions=dict(people["action"].value_counts().sort("action").rows()),
                unknown_zones=decided.unknown_zones,
                mostly_unconfirmed=decided.mostly_unconfirmed,
                why_none=decided.why_none,
                algo=decided.draft.occasion.algo,
                warnings=[
                    *self.cautions,
                    *said,
                    *decided.standing_warnings,
                    *decided.daily_notices,
                ],
            )
            if request.dry_run:
                return trials.rehearsed(self.mailer, clock, decided, result)
            decided.draft.keep(request.force)
            logged = decided.draft.morning.answers["outbox/logged_sends"]
            self.touched += outbox.withdraw_repeats(campaign, logged, clock)
            if decided.emails.height:
                outbox.add(store, decided.emails, clock)
            emails = self._recheck(campaign)
            notes.LAST_RUN.write(store, clock.now.isoformat())
            paused = notes.PAUSED_UNTIL.read(store) or ""
        self.touched += [each.id for each in emails]
        return self._counted(result, decided, self._hand_over(emails, paused) if emails else None)

    def _decide(self, campaign: Campaign, clock: Clock) -> tuple[Decided, list[str]]:
        """With what is to be said of this run alone."""
        decided = decide_due(campaign, clock, self.mailer, self.request)
        said = list(decided.draft.notices)
        if self.is_new:
            said.append(
                f"This run made the workspace {self.place.name}. If cfo has mailed before, "
                "it ran with another: stop it, and name that one with --workspace."
            )
        return decided, said

    def _first_send_cautions(self, campaign: Campaign, decided: Decided) -> list[str]:
        """Return what to check in the mailer, until it has accepted an email."""
        cautions = self.mailer.cautions() if decided.emails.height else []
        return [] if cautions and outbox.has_accepted(campaign.store, self.start) else cautions

    def _hand_over(self, emails: list[Email], paused: str) -> Stop | None:
        if self.clock.now.isoformat() < paused:
            return Stop(
                f"The mailer asked not to be called until {paused[:19]} UTC. A later run goes on."
            )
        stop = Courier(self.mailer, self).hand_over(emails)
        if stop and stop.is_misconfigured:
            raise CfoError(stop.message)
        if stop and stop.wait:
            until = self.clock.now + datetime.timedelta(seconds=min(stop.wait, 86_400))
            with self._store() as store:
                notes.PAUSED_UNTIL.write(store, until.isoformat())
        return stop

    def _recheck(self, campaign: Campaign) -> list[Email]:
        emails, ended = outbox.sendable(campaign, self.clock, self.mailer.drops_repeats)
        self.touched += ended
        self.expired += sum(why == outbox.DAY_HAS_PASSED for why in ended.values())
        self.allowed = {each.id for each in emails}
        self.checked = campaign.logs.ingested.now, self.clock.now
        return emails

    def calling(self, emails: Sequence[Email]) -> list[Email]:
        """Consent and purchases are checked again if anything that bears on them has changed."""
        is_old = not self.is_watchable and time.monotonic() - self.ingested_at > _REFETCH_SECONDS
        if has_read := is_old or idle.digest_of(self.watched) != self.logs_seen:
            self._ingest()
        with self._store() as store:
            settings = idle.digest_of(self.settings_files)
            ingested = notes.LOGS.read(store)
            clock = self.clock
            has_changed = (
                has_read
                or settings != self.settings_seen
                or not ingested
                or ingested.now != self.checked[0]
            )
            # A day, or someone's waking hours, may end with any minute.
            if has_changed or f"{clock.now:%F %R}" != f"{self.checked[1]:%F %R}":
                self.settings_seen = settings
                self._recheck(deciding(store))
                self.is_watchable &= not has_changed  # Someone new may be due.
            marked = outbox.mark_calling(
                store, [e.id for e in emails if e.id in self.allowed], clock
            )
        return [each for each in emails if each.id in marked]

    def confirm_turn(self) -> None:
        self.place.storage.confirm_turn()

    def answered(self, answers: Sequence[Answer]) -> None:
        with self._store() as store:
            outbox.record(store, answers, self.clock.now)

    def _counted(self, result: RunResult, decided: Decided, stopped: Stop | None) -> RunResult:
        with self._store() as store:
            states = outbox.states(store, self.touched, self.start.now)
            is_done = outbox.is_done(store)
        result = replace(result, **{state: count for state, (count, _) in states.items()})  # type: ignore[arg-type]
        if (
            is_done
            and not result.mostly_unconfirmed
            and not (self.holdouts and (self.holdouts.waiting or self.holdouts.not_found))
            and self.is_watchable
            and decided.next_at > self.start.now
        ):
            self._remember_idle(decided)
        troubles = [
            f"{states[state][0]:,} emails {text} (mostly: {states[state][1]}). See `cfo export outbox`."
            for state, text in (("failed", "failed"), ("unknown", "may or may not have been taken"))
            if state in states
        ]
        if self.expired:
            troubles.append(
                f"The day of {self.expired:,} emails passed before the mailer was known to take them. "
                "See `cfo export outbox`."
            )
        return replace(
            result, warnings=[*result.warnings, *troubles, *([stopped.message] if stopped else [])]
        )

    def _remember_idle(self, decided: Decided) -> None:
        request, watched = self.request, [*self.watched, *self.settings_files]
        digest = idle.digest_of(watched) + request.storage.stamp()
        seen = self.logs_seen, self.settings_seen
        if seen == (idle.digest_of(self.watched), idle.digest_of(self.settings_files)):
            state = idle.Idle(
                arguments=idle.arguments_of(request),
                watched=watched,
                digest=digest,
                since=self.start.now.isoformat(),
                until=decided.next_at.isoformat(),
                allows_replay=self.mailer.is_loopback,
                warnings=decided.standing_warnings,
            )
            idle.remember(request.storage, state)
