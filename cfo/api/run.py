"""cfo run. It loads no library until it knows that there is something to do."""

import datetime
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from cfo.api.once_a_day import URGENT, once_a_day
from cfo.api.turns import alone, parse_time
from cfo.base.errors import require
from cfo.base.progress import log
from cfo.campaign.delivery import idle
from cfo.campaign.delivery.request import Request, RunResult
from cfo.store.places import Place, workspace_folder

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
    `dismiss` bars the people of an import that the brake has stopped, and goes on with the rest.
    """
    require(seed >= 0, "--seed must be 0 or more.")
    listed = [str(each) for each in ([paths] if isinstance(paths, str | Path) else paths)]
    folder, settings = workspace_folder(workspace), None if config is None else str(config)
    request = Request(
        listed,
        folder,
        parse_time(now),
        algo,
        seed,
        dry_run,
        try_to,
        force,
        settings,
        dismiss=dismiss,
    )
    with ExitStack() as stack:
        if not dry_run and try_to is None:
            stack.enter_context(alone(folder))
            stack.enter_context(
                once_a_day(folder, (request.now or datetime.datetime.now(datetime.UTC)).date())
            )
        result, daily_notices, logged = _if_idle(request), list[str](), list[str]()
        if result is None:
            from cfo.campaign.delivery.run import Run

            steps = Run(request)
            result, daily_notices, logged = steps.result(), steps.daily_notices, steps.cautions
        for warning in (each for each in result.warnings if each not in logged):
            log.warning(warning, extra=None if warning in daily_notices else URGENT)
    return result


def _if_idle(request: Request) -> RunResult | None:
    if request.dry_run or request.try_to is not None or request.force or request.dismiss:
        return None
    found = idle.still_idle(
        request.folder, repr((request.paths, request.algo, request.config)), request.now
    )
    return None if found is None else RunResult(found[0], warnings=found[1], why_none=_STILL_IDLE)
