"""Everything that the report shows, read from the workspace at one moment. It has no consumer id."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import polars as pl
from threadpoolctl import threadpool_limits

from cfo.base.errors import CfoError
from cfo.base.formatting import money_range, percent, points_range
from cfo.calibration.trust import conversions_by_day
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.policies.fixed import can_follow
from cfo.campaign.evaluate import can_evaluate, evaluate_campaign
from cfo.campaign.measuring.phrases import UNSUBSCRIBES_RISE
from cfo.campaign.measuring.progress import signups_per_day
from cfo.campaign.measuring.rewards import reward_inputs, sums_of
from cfo.campaign.plan import make_plan, stamp_of
from cfo.campaign.sizing import has_pace, own_schedule
from cfo.etl.days.lab_counts import activity
from cfo.etl.days.path_days import PathDays
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.estimators.mean import Sums
from cfo.evidence.results import Evaluation, Lift, StreamResult
from cfo.mdp.table import read_world
from cfo.mdp.world import World
from cfo.report.best_policy import worth
from cfo.store import notes
from cfo.store.database import Store
from cfo.store.plans import Plan, PlannedHoldout, Segment
from cfo.store.results import LearnerResult, ModelScores
from cfo.store.simulations import Simulation, read_simulations
from cfo.store.workspace import Place, Workspace
from cfo.store.worlds import logs_stamp, stored_min_support, world_is_stale, world_stamp

ACTIVITIES = ("received", "opened", "clicked")
_MOST_LOST = 0.02  # the share of the outbox


@dataclass
class Findings:
    logs: notes.Ingested | None = None
    is_demo: bool = False
    activity: pl.DataFrame | None = None  # kind, emails, consumers, converted
    by_day: pl.DataFrame | None = None
    converted_after_horizon: int = 0
    scores: list[ModelScores] = field(default_factory=list)
    calibration: notes.Calibration | None = None
    world: World | None = None
    min_support: int = 0
    world_stamp: str | None = None
    world_is_stale: bool = False
    reliability: pl.DataFrame | None = None
    # Each of these four is the latest simulation of its kind.
    race: Simulation | None = None
    shift: Simulation | None = None
    sweep: Simulation | None = None
    watched: Simulation | None = None
    seeds: dict[str, int] = field(default_factory=dict)  # of each learner in the race
    curves: pl.DataFrame | None = None  # of the race
    snapshots: pl.DataFrame | None = None  # of the one watched
    campaign: Evaluation | None = None
    is_live: bool = False  # whether cfo has decided anything
    still_drips: bool = False  # whether some new sign-ups are kept on the drip
    plan: Plan | None = None  # of the logs and settings as they are now
    plan_is_stored: bool = True  # or else it was made for this report
    in_use: list[Segment] = field(default_factory=list)  # the playbook of a live test
    has_reward: bool = False
    schedule: str | None = None  # the firm's own, if the plan values it
    earned: Estimate | None = None  # per sign-up
    counted: Sums | None = None  # the finished paths, where the lab's days would mislead
    signups_per_day: float | None = None  # None if all came within a day or two
    doubts: list[str] = field(default_factory=list)  # whatever makes a figure doubtful, each once
    currency: str | None = None
    window: int | None = None
    outbox: dict[str, int] = field(default_factory=dict)  # emails, by state
    has_funnel: bool = True  # or else there are only streams
    unsubscribe_price: float = 0.0
    # These two are of a plan, and the first is None if there is none.
    holdouts: list[PlannedHoldout] | None = None
    too_small: list[PlannedHoldout] = field(default_factory=list)

    def amount(self, estimate: Estimate, signed: bool = False) -> str:
        """A reward with its interval. Without prices, a reward is a conversion."""
        ends = estimate.value, estimate.low, estimate.high
        if self.has_reward:
            return money_range(*ends, signed, self.currency)
        if signed:
            return points_range(*ends)
        return "{} ({} to {})".format(*map(percent, ends))

    @property
    def playbook(self) -> list[Segment]:
        """That in use, or else that of the plan."""
        return self.in_use or (self.plan.playbook if self.plan else [])

    @property
    def streams(self) -> list[StreamResult]:
        return self.campaign.streams if self.campaign else []

    @property
    def tested_lift(self) -> Lift | None:
        """That of a live test. An audit's own says nothing of what to send."""
        return self.campaign.main_lift if self.campaign and not self.campaign.is_audit else None

    @property
    def unsubscribes(self) -> list[str]:
        """A sentence for each clear rise in unsubscribes."""
        said = self.campaign.warnings if self.campaign else []
        return [each for each in said if each.startswith(UNSUBSCRIBES_RISE)]

    @property
    def has_lab(self) -> bool:
        """Whether anyone has run it."""
        runs = self.race, self.shift, self.sweep, self.watched
        return bool(self.scores or self.calibration or self.world_is_stale or any(runs))

    @property
    def lab_is_obsolete(self) -> bool:
        """Whether its models are of another horizon or other types, and not just of fewer days."""
        space = self.world.layout.space if self.world else None
        if not (self.world_is_stale and self.logs and space):
            return self.world_is_stale
        then, now = space.funnel, self.logs.funnel
        return then.horizon != now.horizon or not set(then.types) <= set(now.types)

    def is_own_world(self, run: Simulation) -> bool:
        return bool(self.world_stamp) and run.world_stamp == self.world_stamp

    @cached_property
    def type_worth(self) -> pl.DataFrame:
        """The rows of `worth`, the largest first."""
        assert self.world is not None
        lost = worth(self.world, self.min_support)
        return lost.sort("lost", descending=True, maintain_order=True)


def findings(workspace: Place | None = None) -> Findings:
    """Read once, to draw several charts from."""
    return _read(workspace, None, for_any_chart=True)


def for_the_report(workspace: Place | None, evaluation: Evaluation | None = None) -> Findings:
    """An evaluation that has just been made is not made again."""
    return _read(workspace, evaluation, for_any_chart=False)


def _read(workspace: Place | None, evaluation: Evaluation | None, for_any_chart: bool) -> Findings:
    found = Findings()
    with Workspace(workspace).open() as store:
        scores = notes.SCORES.read(store)
        found.scores = scores.models if scores else []
        found.calibration, table = notes.CALIBRATION.read(store), store.read("world")
        if table is not None:
            found.world, found.reliability = read_world(table), store.read("reliability")
            found.min_support, found.world_stamp = stored_min_support(store), world_stamp(store)
        scores_are_stale = scores is not None and scores.logs_stamp != logs_stamp(store)
        found.world_is_stale = world_is_stale(store) or scores_are_stale
        _read_simulations(store, found)
        if notes.LOGS.read(store):
            campaign = Campaign(store)
            _read_logs(campaign, found, evaluation)
            # It takes a pass over the log, and the report shows it only with the lab.
            if campaign.logs.ingested.consumers and (for_any_chart or found.has_lab):
                found.activity = activity(campaign.logs)
    return found


def _read_logs(campaign: Campaign, found: Findings, evaluation: Evaluation | None) -> None:
    store, logs = campaign.store, campaign.logs
    found.logs, found.is_demo = logs.ingested, bool(notes.IS_DEMO.read(store))
    found.has_funnel, found.unsubscribe_price = logs.context.has_funnel, campaign.reward.unsubscribe
    if logs.ingested.consumers and found.has_funnel:
        found.by_day = conversions_by_day(PathDays.of(logs.tallies, logs.config.horizon).endings())
    found.converted_after_horizon = logs.tallies["consumers"]["converted_after_horizon"]
    if can_evaluate(campaign):
        try:
            with threadpool_limits(1):
                found.campaign = evaluation or evaluate_campaign(campaign)
        except CfoError as error:
            if campaign.has_decisions:
                raise
            found.doubts.append(f"No test is shown. {error}")
    found.is_live, found.has_reward = campaign.has_decisions, campaign.config.has_reward
    found.currency, found.window = campaign.currency, campaign.reward.window
    found.still_drips = campaign.live.current > 0
    if store.has("outbox"):
        found.outbox = dict(store.sql.frame("outbox/totals").rows())
    starts = sorted(logs.tallies["start_dates"].items())
    daily = pl.DataFrame(starts, {"start_date": pl.String, "consumers": pl.Int64}, orient="row")
    daily = daily.with_columns(pl.col("start_date").str.to_date())
    found.signups_per_day = signups_per_day(daily) if has_pace(daily) else None
    _read_plan(campaign, found)
    if found.plan:
        found.holdouts, found.too_small = found.plan.holdouts, found.plan.too_small
        found.doubts += [] if found.plan.has_funnel else found.plan.warnings
        found.plan = found.plan if found.plan.has_funnel else None
    if plan := found.plan:
        found.earned, named = plan.value_of("logged").reward, own_schedule(campaign)
        found.schedule = named if named in [each.policy for each in plan.values] else None
    differs_from_days = campaign.counted.left_out or logs.tallies["ordered_first"].total()
    if found.has_funnel and (differs_from_days or (found.has_reward and not plan)):
        cohorts = campaign.ask({"measuring/cohorts": reward_inputs(campaign)})["measuring/cohorts"]
        sums = sums_of(cohorts.filter("is_due", "is_counted").sort("start_date", "part"))
        found.counted = sums if differs_from_days and sums.consumers else None
        found.earned = found.earned if plan or not found.has_reward else sums.estimate()
    found.doubts = list(dict.fromkeys(_doubts(campaign, found)))


def _read_plan(campaign: Campaign, found: Findings) -> None:
    """A stale plan is made again, but not stored. While its playbook is live, the test speaks instead."""
    stored = notes.PLAN.read(campaign.store)
    asked = notes.PLAN_REQUEST.read(campaign.store) or notes.PlanRequest()
    if not stored:
        return
    if campaign.latest_algo == "playbook" and can_follow(campaign, stored):
        found.in_use = stored.playbook
    if asked.stamp == stamp_of(campaign):
        found.plan = stored
    elif not found.in_use:
        try:
            with threadpool_limits(1):
                found.plan = make_plan(campaign, asked.segments, asked.seed, asked.gain)
            found.plan_is_stored = False
        except CfoError as error:
            found.doubts.append(f"The last plan is out of date, and is not shown. {error}")


def _doubts(campaign: Campaign, found: Findings) -> Iterator[str]:
    if campaign.needs_ingest:
        yield "cfo.toml has changed since the logs were read, so the figures go by its old settings."
    yield from campaign.logs.ingested.lasting_doubts
    yield from found.doubts
    yield from found.plan.warnings if found.plan else []
    if found.campaign:
        yield from (each for each in found.campaign.warnings if each not in found.unsubscribes)
    lost = found.outbox.get("failed", 0) + found.outbox.get("unknown", 0)
    if lost > _MOST_LOST * sum(found.outbox.values()):
        yield (
            f"{lost:,} emails failed or may not have gone, so the live test understates what they "
            "would do. `cfo export outbox outbox.csv` gives the reasons."
        )


def _is_sweep(run: Simulation) -> bool:
    return any(each.swept for each in run.results)


def _conditions(run: Simulation) -> tuple[object, ...]:
    return run.world, run.world_stamp, run.optimal_conversion, run.consumers, run.arrivals


def _read_simulations(store: Store, found: Findings) -> None:
    runs, curves, snapshots = read_simulations(store), store.read("curves"), store.read("snapshots")
    if curves is None or snapshots is None:
        return
    runs.sort(key=lambda run: (found.is_own_world(run), run.number), reverse=True)
    found.shift = next((run for run in runs if run.shift), None)
    found.sweep = next(filter(_is_sweep, runs), None)
    found.watched = next((run for run in runs if run.number in snapshots["simulation"]), None)
    if found.watched:
        found.snapshots = snapshots.filter(simulation=found.watched.number, seed=0)
    races = [run for run in runs if not run.shift and not _is_sweep(run)]
    if not races:
        return
    # Learners that ran one at a time, under the same conditions, make one race.
    latest: dict[str, tuple[Simulation, LearnerResult]] = {}
    for run in races:
        for each in run.results if _conditions(run) == _conditions(races[0]) else []:
            latest.setdefault(each.label, (run, each))
    results = sorted((each for _, each in latest.values()), key=lambda each: -each.pr)
    found.race = replace(races[0], results=results)
    found.seeds = {label: run.seeds for label, (run, _) in latest.items()}
    found.curves = pl.concat(
        curves.filter(simulation=run.number, label=label) for label, (run, _) in latest.items()
    )
