"""Keep a replay from mailing real people.

A replay is a run with --now, which acts as if it were another time. It is meant for tests, so it must be
a dry run, or else send to a mailer on this machine.
"""

from cfo.base.errors import require
from cfo.base.files.bucket import located
from cfo.campaign.delivery.request import Request
from cfo.etl.read.finding.discover import check_paths, choose_config, logs_and_settings
from cfo.mailers import mailer_for
from cfo.mailers.mailer import Mailer
from cfo.store.workspace import Workspace


def check_mailer(request: Request, mailer: Mailer) -> None:
    """Raise `CfoError` if the request is a replay that would send through a real mailer."""
    require(
        not _is_sending_replay(request) or mailer.is_loopback,
        "--now is for tests and replays, which must never mail real people. Add --dry-run, or "
        "set url under [delivery] to a mailer on 127.0.0.1.",
    )


def check_before_ingest(request: Request, workspace: Workspace) -> None:
    """Make the same check on the settings that the ingest will choose, before it stores anything."""
    if not _is_sending_replay(request):
        return
    paths = [located(path) for path in request.paths]
    check_paths(paths)
    logs, settings = logs_and_settings(paths, located(request.config) if request.config else None)
    with workspace.open(write=True) as store:
        if delivery := choose_config(store, logs, settings).delivery:
            check_mailer(request, mailer_for(delivery, needs_key=False))
        store.roll_back()


def _is_sending_replay(request: Request) -> bool:
    return request.now is not None and not request.dry_run
