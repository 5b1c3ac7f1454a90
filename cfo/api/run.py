"""Provide `cfo run`, which ingests, decides and sends.

Cron may call it every few minutes, so it loads no large library until it knows that there is work.
"""

import datetime
from collections.abc import Iterable
from pathlib import Path

from cfo.api.once_a_day import URGENT, once_a_day
from cfo.api.replay import parse_time
from cfo.base.errors import require
from cfo.base.progress import log
from cfo.campaign.delivery import history, idle
from cfo.campaign.delivery.request import Request, RunResult
from cfo.store.storage import Place, storage_at

_STILL_IDLE = (
    "Nothing has changed since the last run, and nobody's hour has come. --dry-run says more."
)


def run(
    paths: Place | Iterable[Place] = (),
    *,
    now: str | datetime.datetime | None = None,
    algo: str | None = None,
    workspace: Place | None = None,
    dry_run: bool = False,
    try_to: str | None = None,
    force: bool = False,
    seed: int = 0,
    config: Place | None = None,
    dismiss: bool = False,
) -> RunResult:
    """Ingest what is new, decide for those whose time has come, and hand their emails over.

    `now` is for tests and replays; without an offset it is in the funnel's timezone.
    `dismiss` suppresses the people of an import that has stopped the sending, and goes on with the rest.
    """
    require(seed >= 0, "--seed must be 0 or more.")
    listed = [str(each) for each in ([paths] if isinstance(paths, str | Path) else paths)]
    request = Request(
        paths=listed,
        storage=storage_at(workspace),
        now=parse_time(now),
        algo=algo,
        seed=seed,
        dry_run=dry_run,
        try_to=try_to,
        force=force,
        config=None if config is None else str(config),
        dismiss=dismiss,
    )
    if dry_run or try_to is not None:
        return _whole_run(request)
    storage = request.storage
    today = (request.now or datetime.datetime.now(datetime.UTC)).date()
    with (
        storage.turn(),
        history.recording(storage, "run", request.now) as record,
        once_a_day(storage, today),
    ):
        if result := _if_idle(request):
            record.outcome = history.IDLE
            for warning in result.warnings:
                log.warning(warning, extra=URGENT)
        else:
            result = _whole_run(request)
            record.note_emails(result)
    return result


def _whole_run(request: Request) -> RunResult:
    from cfo.campaign.delivery.run import Run

    steps = Run(request)
    result = steps.run()
    for warning in (each for each in result.warnings if each not in steps.cautions):
        log.warning(warning, extra=None if warning in steps.daily_notices else URGENT)
    return result


def _if_idle(request: Request) -> RunResult | None:
    """Return the result of a run that has nothing to do, or None if there may be work."""
    if request.force or request.dismiss:
        return None
    found = idle.still_idle(request)
    if found is None:
        return None
    now, warnings = found
    return RunResult(now, warnings=warnings, why_none=_STILL_IDLE)
