"""Provide `cfo plan`, which proposes holdouts, a calendar for the drip, and a test of it."""

from threadpoolctl import threadpool_limits

from cfo.api import notebook, released_methods  # noqa: F401 - they add methods to the results
from cfo.base.errors import require
from cfo.base.progress import log
from cfo.campaign.campaign import Campaign
from cfo.campaign.plan import make_plan, stamp_of
from cfo.store import notes
from cfo.store.ledger import stored_tests
from cfo.store.plans import Plan
from cfo.store.workspace import Place, Workspace


def plan(
    *, segments: int = 8, seed: int = 0, workspace: Place | None = None, gain: float | None = None
) -> Plan:
    """Value today's sending and its alternatives, and keep a playbook of at most `segments`.

    `gain` is the share of today's reward that the proposed test is sized to show.
    """
    require(
        gain is None or 0.001 <= gain <= 1,
        f"--gain {gain} must be a share from 0.001 to 1. For a gain of a fifth, write 0.2.",
    )
    require(segments >= 1, "--segments must be at least 1.")
    require(seed >= 0, "--seed must be 0 or more.")
    place = Workspace(workspace)
    # The search takes long, so it is made in a reader's copy, which holds up no run.
    with place.open() as store, threadpool_limits(1):
        campaign = Campaign(store)
        result = make_plan(campaign, segments, seed, gain)
        request = notes.PlanRequest(stamp_of(campaign), segments, seed, gain)
    with place.open(write=True, create=False, with_events=False) as store:
        before, tests = notes.PLAN.read(store), stored_tests(store)
        notes.PLAN.write(store, result)
        notes.PLAN_REQUEST.write(store, request)
    if (
        before
        and tests
        and tests[-1].algo == "playbook"
        and not before.table().equals(result.table())
    ):
        log.warning(
            "The playbook has changed, and `--algo playbook` follows the new one from now on. That "
            "ends the live test that is under way, and begins a new one."
        )
    for warning in result.warnings:
        log.warning(warning)
    return result
