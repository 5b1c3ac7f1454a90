"""Gather everything that the report and its charts show, from one reading of the workspace.

Most of it is read as it was stored. The tests are evaluated anew, and a plan that is out of date is made
again without being stored. No consumer id is gathered, so that the report can be shared.

The findings cover three things. The *drip* is the series of emails after a sign-up, and the *streams* are
the firm's other campaigns and flows. The *lab* repeats a paper's experiments: `cfo calibrate` fits a
Markov model of the consumers, called the *world*, and `cfo simulate` runs learning algorithms on it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import polars as pl
from threadpoolctl import threadpool_limits

from cfo.base.errors import CfoError
from cfo.base.formatting import money_range, percent, points_range
from cfo.base.plurals import plural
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
_MOST_UNDELIVERED = 0.02  # A larger share of the outbox makes a live test doubtful.


@dataclass
class Findings:
    """This holds what the report shows. A field keeps its default if the workspace has nothing for it."""

    # The logs and the settings
    logs: notes.Ingested | None = None  # the summary of the latest ingest
    is_demo: bool = False
    has_funnel: bool = True  # whether there is a drip; otherwise there are only streams
    has_reward: bool = False  # whether cfo.toml has prices; otherwise a reward is a conversion
    currency: str | None = None  # None with no prices, and "" if it has no name
    unsubscribe_price: float = 0.0  # negative for a cost
    window: int | None = None  # the days after a sign-up in which every order counts
    by_day: pl.DataFrame | None = None  # the conversions on each day since the sign-up
    converted_after_horizon: int = 0  # people
    earned: Estimate | None = None  # the logged reward per sign-up
    # These are totals over the people who count in tests. They are set only where `by_day` would give
    # another conversion rate, since some people are left out or had ordered before they signed up.
    counted: Sums | None = None
    signups_per_day: float | None = None  # None if all came within a day or two
    doubts: list[str] = field(default_factory=list)  # whatever makes a figure doubtful, each once

    # The tests and the delivery
    campaign: Evaluation | None = None  # what `cfo evaluate` says
    is_live: bool = False  # whether cfo has decided anything
    still_drips: bool = False  # whether some new sign-ups are kept on the drip
    in_use: list[Segment] = field(default_factory=list)  # the playbook that is being sent
    outbox: dict[str, int] = field(default_factory=dict)  # the number of emails in each state

    # The plan
    plan: Plan | None = None  # for the drip, from the logs and settings as they are now
    plan_is_stored: bool = True  # False if it was made for this report
    schedule: str | None = None  # the name of the firm's own drip, if the plan forecasts it
    # These are the holdouts worth running, and those that could show nothing. A firm with no drip has
    # them although `plan` is None. The first is None only if `cfo plan` has given no answer.
    holdouts: list[PlannedHoldout] | None = None
    too_small: list[PlannedHoldout] = field(default_factory=list)

    # The lab's models
    activity: pl.DataFrame | None = None  # with the columns kind, emails, consumers and converted
    scores: list[ModelScores] = field(default_factory=list)
    calibration: notes.Calibration | None = None
    reliability: pl.DataFrame | None = None  # predicted against observed rates
    world: World | None = None
    min_support: int = 0  # the logged days that an action needs in a state, to be allowed there
    world_stamp: str | None = None  # a digest that identifies the world
    world_is_stale: bool = False  # whether the world or the scores are of older logs

    # The lab's simulations. Each is the latest of its kind, and those on the present world come first.
    race: Simulation | None = None  # compares learners; it may be merged from several runs
    shift: Simulation | None = None  # has a world that changes part-way
    sweep: Simulation | None = None  # tries several values of a learner's setting
    watched: Simulation | None = None  # has stored snapshots of a learner's beliefs
    seeds: dict[str, int] = field(default_factory=dict)  # how many each learner of the race ran
    curves: pl.DataFrame | None = None  # the learning curves of the race
    snapshots: pl.DataFrame | None = None  # of `watched`, for its first seed

    def amount(self, estimate: Estimate, signed: bool = False) -> str:
        """Return a reward with its interval, as text. Without prices, a reward is a conversion."""
        ends = estimate.value, estimate.low, estimate.high
        if self.has_reward:
            return money_range(*ends, signed, self.currency)
        if signed:
            return points_range(*ends)
        return "{} ({} to {})".format(*map(percent, ends))

    @property
    def playbook(self) -> list[Segment]:
        """Return the playbook that is being sent, or else the one that the plan proposes."""
        if self.in_use:
            return self.in_use
        return self.plan.playbook if self.plan else []

    @property
    def streams(self) -> list[StreamResult]:
        return self.campaign.streams if self.campaign else []

    @property
    def tested_lift(self) -> Lift | None:
        """Return the gain that a live test has measured over its main control group.

        An audit has none here: it only withholds the firm's own emails, so it tests no new policy.
        """
        return self.campaign.main_lift if self.campaign and not self.campaign.is_audit else None

    @property
    def unsubscribes(self) -> list[str]:
        """Return the warnings about a clear rise in unsubscribes."""
        warnings = self.campaign.warnings if self.campaign else []
        return [each for each in warnings if each.startswith(UNSUBSCRIBES_RISE)]

    @property
    def has_lab(self) -> bool:
        """Return whether `cfo calibrate` or `cfo simulate` has been run."""
        runs = self.race, self.shift, self.sweep, self.watched
        return bool(self.scores or self.calibration or self.world_is_stale or any(runs))

    @property
    def lab_is_obsolete(self) -> bool:
        """Return whether the lab's models are too far out of date to be shown at all.

        Stale models can still be shown if they have the present horizon, and only present email types.
        """
        if not self.world_is_stale:
            return False
        space = self.world.layout.space if self.world else None
        if not (self.logs and space):
            return True
        then, now = space.funnel, self.logs.funnel
        return then.horizon != now.horizon or not set(then.types) <= set(now.types)

    def is_own_world(self, run: Simulation) -> bool:
        """Return whether the simulation ran on the world that is now calibrated from the logs."""
        return bool(self.world_stamp) and run.world_stamp == self.world_stamp

    @cached_property
    def type_worth(self) -> pl.DataFrame:
        """Return the conversion that would be `lost` without each email type, the largest first."""
        assert self.world is not None
        lost = worth(self.world, self.min_support)
        return lost.sort("lost", descending=True, maintain_order=True)


def findings(workspace: Place | None = None) -> Findings:
    """Read all that any chart needs, so that several can be drawn from one reading."""
    return _read(workspace, evaluation=None, always_count_activity=True)


def for_the_report(workspace: Place | None, evaluation: Evaluation | None = None) -> Findings:
    """Read only what the report shows. Pass an `evaluation` that was just made, to save making it again."""
    return _read(workspace, evaluation, always_count_activity=False)


def _read(
    workspace: Place | None, evaluation: Evaluation | None, always_count_activity: bool
) -> Findings:
    """Each `_read_` function fills in its part of the findings, and may use the earlier parts."""
    found = Findings()
    with Workspace(workspace).open() as store:
        _read_models(store, found)
        _read_simulations(store, found)
        if notes.LOGS.read(store):
            campaign = Campaign(store)
            _read_logs(campaign, found)
            _read_tests(campaign, found, evaluation)
            _read_plan(campaign, found)
            _read_earnings(campaign, found)
            found.doubts = list(dict.fromkeys(_all_doubts(campaign, found)))
            # This takes a pass over the log, and the report shows it only with the lab.
            if campaign.logs.ingested.consumers and (always_count_activity or found.has_lab):
                found.activity = activity(campaign.logs)
    return found


def _read_models(store: Store, found: Findings) -> None:
    scores = notes.SCORES.read(store)
    found.scores = scores.models if scores else []
    found.calibration = notes.CALIBRATION.read(store)
    transitions = store.read("world")
    if transitions is not None:
        found.world = read_world(transitions)
        found.reliability = store.read("reliability")
        found.min_support = stored_min_support(store)
        found.world_stamp = world_stamp(store)
    scores_are_stale = scores is not None and scores.logs_stamp != logs_stamp(store)
    found.world_is_stale = world_is_stale(store) or scores_are_stale


def _read_logs(campaign: Campaign, found: Findings) -> None:
    logs = campaign.logs
    found.logs = logs.ingested
    found.is_demo = bool(notes.IS_DEMO.read(campaign.store))
    found.has_funnel = logs.context.has_funnel
    found.has_reward = campaign.config.has_reward
    found.currency = campaign.currency
    found.unsubscribe_price = campaign.reward.unsubscribe
    found.window = campaign.reward.window
    if logs.ingested.consumers and found.has_funnel:
        found.by_day = conversions_by_day(PathDays.of(logs.tallies, logs.config.horizon).endings())
    found.converted_after_horizon = logs.tallies["consumers"]["converted_after_horizon"]
    starts = sorted(logs.tallies["start_dates"].items())
    daily = pl.DataFrame(starts, {"start_date": pl.String, "consumers": pl.Int64}, orient="row")
    daily = daily.with_columns(pl.col("start_date").str.to_date())
    found.signups_per_day = signups_per_day(daily) if has_pace(daily) else None


def _read_tests(campaign: Campaign, found: Findings, evaluation: Evaluation | None) -> None:
    if can_evaluate(campaign):
        try:
            with threadpool_limits(1):  # as in `cfo evaluate`, so that the figures are the same
                found.campaign = evaluation or evaluate_campaign(campaign)
        except CfoError as error:
            if campaign.has_decisions:
                raise
            found.doubts.append(f"No test is shown. {error}")
    found.is_live = campaign.has_decisions
    found.still_drips = campaign.live.current > 0
    if campaign.store.has("outbox"):
        found.outbox = dict(campaign.store.sql.frame("outbox/totals").rows())


def _read_plan(campaign: Campaign, found: Findings) -> None:
    """Read the stored plan, or make it again if the logs or the settings have changed since.

    A plan whose playbook is being sent is not made again, since the live test says more than a forecast.
    """
    stored = notes.PLAN.read(campaign.store)
    request = notes.PLAN_REQUEST.read(campaign.store) or notes.PlanRequest()  # stored with the plan
    if not stored:
        return
    if campaign.latest_algo == "playbook" and can_follow(campaign, stored):
        found.in_use = stored.playbook
    if request.stamp == stamp_of(campaign):
        plan = stored
    elif found.in_use:
        return
    else:
        try:
            with threadpool_limits(1):  # as in `cfo plan`
                plan = make_plan(campaign, request.segments, request.seed, request.gain)
        except CfoError as error:
            found.doubts.append(f"The last plan is out of date, and is not shown. {error}")
            return
        found.plan_is_stored = False
    found.holdouts = plan.holdouts
    found.too_small = plan.too_small
    if not plan.has_funnel:  # It plans only holdouts, so `found.plan` stays None.
        found.doubts += plan.warnings
        return
    found.plan = plan
    schedule = own_schedule(campaign)
    if schedule in [value.policy for value in plan.values]:
        found.schedule = schedule


def _read_earnings(campaign: Campaign, found: Findings) -> None:
    """Set `earned` and `counted`. The query over the logs runs only if one of them needs it."""
    if found.plan:
        found.earned = found.plan.value_of("logged").reward
    needs_earned = found.has_reward and not found.plan
    needs_counted = bool(
        campaign.counted.left_out or campaign.logs.tallies["ordered_first"].total()
    )
    if not found.has_funnel or not (needs_earned or needs_counted):
        return
    cohorts = campaign.ask({"measuring/cohorts": reward_inputs(campaign)})["measuring/cohorts"]
    sums = sums_of(cohorts.filter("is_due", "is_counted").sort("start_date", "part"))
    if needs_counted and sums.consumers:
        found.counted = sums
    if needs_earned:
        found.earned = sums.estimate()


def _all_doubts(campaign: Campaign, found: Findings) -> Iterator[str]:
    if campaign.needs_ingest:
        yield "cfo.toml has changed since the logs were read, so the figures go by its old settings."
    yield from campaign.logs.ingested.lasting_doubts
    yield from found.doubts
    if found.plan:
        yield from found.plan.warnings
    if found.campaign:  # A rise in unsubscribes is a finding, and has its own section.
        yield from (each for each in found.campaign.warnings if each not in found.unsubscribes)
    undelivered = found.outbox.get("failed", 0) + found.outbox.get("unknown", 0)
    if undelivered > _MOST_UNDELIVERED * sum(found.outbox.values()):
        yield (
            f"{plural(undelivered, 'email')} failed or may not have gone, so the live test understates "
            "what they would do. `cfo export outbox outbox.csv` gives the reasons."
        )


def _is_sweep(run: Simulation) -> bool:
    return any(each.swept for each in run.results)


def _conditions(run: Simulation) -> tuple[object, ...]:
    """Return what must be equal for two runs to be compared."""
    return run.world, run.world_stamp, run.optimal_conversion, run.consumers, run.arrivals


def _read_simulations(store: Store, found: Findings) -> None:
    runs = read_simulations(store)
    curves = store.read("curves")
    snapshots = store.read("snapshots")
    if curves is None or snapshots is None:
        return
    runs.sort(key=lambda run: (found.is_own_world(run), run.number), reverse=True)
    found.shift = next((run for run in runs if run.shift), None)
    found.sweep = next(filter(_is_sweep, runs), None)
    found.watched = next((run for run in runs if run.number in snapshots["simulation"]), None)
    if found.watched:
        found.snapshots = snapshots.filter(simulation=found.watched.number, seed=0)
    races = [run for run in runs if not run.shift and not _is_sweep(run)]
    if races:
        _merge_races(races, curves, found)


def _merge_races(races: list[Simulation], curves: pl.DataFrame, found: Findings) -> None:
    """Make one race of the first run and all others under the same conditions, with each learner once."""
    comparable = [run for run in races if _conditions(run) == _conditions(races[0])]
    latest: dict[str, tuple[Simulation, LearnerResult]] = {}
    for run in comparable:
        for result in run.results:
            latest.setdefault(result.label, (run, result))
    # `pr` is the performance ratio: a learner's conversions over those of the best policy.
    results = sorted((result for _, result in latest.values()), key=lambda result: -result.pr)
    found.race = replace(races[0], results=results)
    found.seeds = {label: run.seeds for label, (run, _) in latest.items()}
    found.curves = pl.concat(
        curves.filter(simulation=run.number, label=label) for label, (run, _) in latest.items()
    )
