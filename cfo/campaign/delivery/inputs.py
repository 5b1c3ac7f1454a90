"""Ingest a run's logs, and notice when they or its settings change while it is still sending.

A run with many emails can take minutes, and someone may opt out meanwhile. So before each wave of calls
the run asks here whether anything has changed. Local files are watched by a digest of their sizes and
times. A database, a mailer or a bucket cannot be watched in that way, and is fetched again on a timer.
"""

import datetime
import time
from pathlib import Path

from cfo.base.files.bucket import located
from cfo.base.settings.config import Config
from cfo.base.settings.text import CONFIG_NAME
from cfo.campaign.delivery import idle
from cfo.campaign.delivery.request import Request
from cfo.etl.ingest import ingest_files
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.workspace import Workspace

_REFETCH_SECONDS = 300  # between the ingests of a long run whose sources cannot be watched


class Inputs:
    """This holds the places that one run reads, and a digest of what they held when it read them."""

    def __init__(self, request: Request, workspace: Workspace) -> None:
        self._request = request
        self._workspace = workspace
        # These are the logs, and every place where the ingest may find cfo.toml.
        self._log_places = [*request.paths, request.config or CONFIG_NAME]
        self._log_places += [str(Path(path).parent / CONFIG_NAME) for path in request.paths]
        self._logs_digest = ""
        self._ingested_at = 0.0  # on the monotonic clock
        self._settings_files: list[str] = []  # cfo.toml, and any suppression list that it names
        self._settings_digest = ""
        # While this is true, unchanged digests prove that there is nothing new for the run to act on.
        self._digests_suffice = False

    def ingest(self) -> None:
        request = self._request
        # The digest comes first, so that a file which changes during the ingest counts as changed.
        self._logs_digest = idle.digest_of(self._log_places)
        self._ingested_at = time.monotonic()
        config = None if request.config is None else located(request.config)
        paths = [located(path) for path in request.paths]
        ingest_files(
            self._workspace,
            paths,
            config,
            demo=request.is_demo,
            now=request.now,
            lets_rows_wait=True,
        )

    def ingest_if_changed(self) -> bool:
        """Ingest again if the logs have changed, or may have. Return whether it did."""
        is_stale = time.monotonic() - self._ingested_at > _REFETCH_SECONDS
        must_refetch = is_stale and not self._digests_suffice
        if must_refetch or idle.digest_of(self._log_places) != self._logs_digest:
            self.ingest()
            return True
        return False

    def watch_settings(self, store: Store, config: Config) -> None:
        """Start watching the settings file that the ingest chose, and the suppression list."""
        file = notes.SETTINGS_FILE.read(store)
        self._settings_files = [file.path] if file else []
        if file and config.live.suppress_file:
            self._settings_files.append(str(located(file.path).parent / config.live.suppress_file))
        places = [*self._log_places, *self._settings_files]
        has_remote_files = any(not isinstance(located(place), Path) for place in places)
        has_live_sources = any(source.database or source.mailer for source in config.sources)
        self._digests_suffice = not (has_remote_files or has_live_sources)
        self._settings_digest = idle.digest_of(self._settings_files)

    def refresh_settings(self) -> bool:
        """Take a new digest of the settings, and return whether it differs from the last."""
        previous = self._settings_digest
        self._settings_digest = idle.digest_of(self._settings_files)
        return self._settings_digest != previous

    def note_change_since_deciding(self) -> None:
        """Keep the next run from ending early, since the change may have made someone new due."""
        self._digests_suffice = False

    def let_later_runs_idle(
        self,
        since: datetime.datetime,
        until: datetime.datetime,
        allows_replay: bool,
        warnings: list[str],
    ) -> None:
        """Let runs between these times end early, for as long as the inputs stay as this run read them.

        It does nothing if they have changed already, or cannot be watched.
        """
        if not self._digests_suffice:
            return
        storage = self._request.storage
        watched = [*self._log_places, *self._settings_files]
        # This digest comes before the check, so that no change can slip in between the two.
        # The storage's stamp changes with every commit to the workspace.
        digest = idle.digest_of(watched) + storage.stamp()
        logs_are_same = idle.digest_of(self._log_places) == self._logs_digest
        settings_are_same = idle.digest_of(self._settings_files) == self._settings_digest
        if logs_are_same and settings_are_same:
            state = idle.Idle(
                arguments=idle.arguments_of(self._request),
                watched=watched,
                digest=digest,
                since=since.isoformat(),
                until=until.isoformat(),
                allows_replay=allows_replay,
                warnings=warnings,
            )
            idle.remember(storage, state)
