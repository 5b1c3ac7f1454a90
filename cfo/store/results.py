"""Define what the commands return. The workspace keeps some of it, so a field added later needs a default."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cfo.base.files.bucket import Location
from cfo.evidence.estimators.estimate import Estimate
from cfo.mdp.funnel import Funnel


@dataclass(frozen=True)
class GenerateResult:
    file: Path
    consumers: int
    events: int


@dataclass(frozen=True)
class InitResult:
    file: Path
    text: str
    tables: list[str] = field(default_factory=list)  # that it reads, if it is of a database


@dataclass(frozen=True)
class EraseResult:
    erased: int  # people
    not_found: list[str]  # Later ingests leave these out too.


@dataclass(frozen=True)
class ExportResult:
    table: str
    file: Location | None
    rows: int
    database_table: str | None = None  # that was written in place of a file


@dataclass(frozen=True)
class CopyResult:
    source: str
    target: str
    files: int


@dataclass(frozen=True)
class ForgetResult:
    date: datetime.date
    decisions: int


@dataclass(frozen=True)
class ReportResult:
    file: Location
    charts: int
    answer: dict[str, str]


@dataclass(frozen=True)
class StoppedFeed:
    kind: str  # "sign-ups", "sends", "conversions", "opens", "clicks" or "opt-outs"
    files: list[str]
    last_date: str
    carries_opt_outs: bool

    @property
    def ends_paths(self) -> bool:
        """Say whether paths must end with this feed, or later days would pass for quiet ones."""
        return self.kind in ("conversions", "sends")


@dataclass(frozen=True)
class Sales:
    """This sums the orders in one currency as they were paid, with no exchange rate or cap."""

    currency: str | None
    orders: int
    total: float  # after refunds
    refunds: float
    largest: float
    conversions: int  # the orders that count in rewards: a sign-up's first, within the horizon
    conversions_total: float


@dataclass(frozen=True)
class Money:
    """This sums every order that names a consumer, whenever it was placed, unless it is void."""

    orders: int
    # These four are None unless the amounts are in one currency.
    total: float | None
    refunds: float | None
    largest: float | None
    currency: str | None
    by_currency: list[Sales]
    without_amount: int
    void: int  # cancelled, unpaid, tests or wholly refunded


@dataclass(frozen=True)
class IngestResult:
    """This describes the whole workspace. Only the two counts of files are of this ingest alone."""

    consumers: int
    days: int
    rows_read: int
    rows_used: int
    left_out: dict[str, int]
    funnel: Funnel
    actions: dict[str, int]
    outcomes: dict[str, int]
    last_date: str | None
    late_response_share: float | None  # of counted responses, those on a later day than the send
    unmapped_events: dict[str, int]
    files: dict[str, str]  # each file's path, with how it was read
    files_read: int
    files_unchanged: int
    warnings: list[str]
    doubts: list[str] = field(default_factory=list)  # the warnings that bear on later figures
    unused_columns: dict[str, list[str]] = field(default_factory=dict)  # by file
    before_send_share: float | None = None  # of purchases, those before their day's send time
    stopped_feeds: list[StoppedFeed] = field(default_factory=list)
    money: Money | None = None  # if [reward] names a column of amounts
    currency: str | None = None  # the reward's unit, if the logs or the rates name it
    barred: dict[str, int] = field(default_factory=dict)  # people, by `suppression.REASONS`
    has_streams: bool = False
    has_funnel: bool = True  # or else there are only streams


@dataclass(frozen=True)
class ModelScores:
    """A score is a mean over the folds, or None. It is out of sample unless named otherwise."""

    model: int
    features: str
    recipe: str
    auc: float | None
    auc_sd: float | None
    log_loss: float | None
    log_loss_sd: float | None
    auc_in_sample: float | None
    log_loss_in_sample: float | None
    auc_by_class: dict[str, float | None]
    auc_email_days: float | None
    log_loss_no_features: float | None
    rounds: int  # the most of any booster
    rounds_by_booster: dict[str, int]
    auc_holdout: float | None  # these two belong to the paper's recipe
    log_loss_holdout: float | None


@dataclass(frozen=True)
class Conversion:
    """These are chances of converting within the horizon. Only `logged` is known without a world."""

    logged: float
    modelled: float | None = None
    best: float | None = None
    best_held_out: float | None = None
    best_held_out_se: float | None = None  # the largest: by folds, by the count, by the posterior
    best_held_out_interval: Estimate | None = None  # 95%, for the exported policy's true rate
    no_effect_p_value: float | None = None  # of the test that sending changes no purchase
    # Every rate above includes this share, who buy before day 1's email is due. A world does not.
    before_first_email: float = 0.0


@dataclass(frozen=True)
class Support:
    """These are shares of the best policy's decisions, by the logged days behind them."""

    never_logged: float
    seldom_logged: float  # on fewer than `seldom_below` days, or never
    seldom_below: int
    min_support: int
    avoided: float  # actions that the logs hardly ever take there: a sign of targeted sending
    best_well_logged: float  # the optimum among actions logged on `seldom_below` days or more


@dataclass(frozen=True)
class CalibrationResult:
    models: list[ModelScores]
    conversion: Conversion
    world_model: int | None  # the model whose world was exported
    states: int | None
    support: Support | None
    caveat: str
    warnings: list[str]


@dataclass(frozen=True)
class Phase:
    pr: float
    pr_sd: float | None


@dataclass(frozen=True)
class LearnerResult:
    """These are means over the seeds. The performance ratio `pr` is conversions over the optimum's."""

    algo: str
    label: str
    settings: dict[str, Any]
    swept: dict[str, Any]
    sees: int | None
    pr: float
    pr_sd: float | None  # None with one seed
    conversion: float
    seconds: float  # of processor time for one seed, compilation aside
    phases: list[Phase]  # before and after the middle of a shift


@dataclass(frozen=True)
class RaceSummary:
    world: str
    states: int
    optimal_conversion: float
    random_conversion: float
    consumers: int
    seeds: int
    seed: int
    arrivals: int | None
    shift: tuple[int, int] | None
    optimal_conversion_after_shift: float | None
    results: list[LearnerResult]
