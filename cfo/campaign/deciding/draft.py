"""The one way to a decision: read the morning, draw, ask the brakes, and store."""

import json
from dataclasses import dataclass, field, replace

import polars as pl

from cfo.base.errors import BrakeHolds
from cfo.base.progress import log
from cfo.campaign import holdout_ledger, ledger
from cfo.campaign.deciding import imports
from cfo.campaign.deciding.brake import Brakes, stopping
from cfo.campaign.deciding.cautions import cautions
from cfo.campaign.deciding.draw import draw_actions
from cfo.campaign.deciding.morning import Morning
from cfo.campaign.deciding.occasion import Occasion
from cfo.campaign.deciding.opt_outs import remember_block_list
from cfo.mdp.funnel import NO_EMAIL

_STORED = (
    *("consumer_id", "day", "action", "probability", "group"),
    *("algo", "menu", "draw", "had_left"),
)


@dataclass(frozen=True)
class Draft:
    """Decisions that are drawn, and not yet stored."""

    occasion: Occasion
    morning: Morning
    people: pl.DataFrame  # with an action each
    menus: pl.DataFrame
    later: pl.DataFrame  # those whose time is still to come
    brakes: Brakes
    notices: list[str]  # of a new test, and of the dismissal of an import
    cautions: list[str]  # which are said before any email goes
    dismissed: pl.DataFrame = field(
        default_factory=pl.DataFrame
    )  # the bursts that --dismiss has barred

    def keep(self, force: bool) -> None:
        """`force` releases the brakes that hold, for all that has come so far."""
        campaign, holding = self.occasion.campaign, self.brakes.holding
        if holding and not force:
            raise BrakeHolds(stopping(holding))
        imports.dismiss(campaign, self.morning.people, self.dismissed)
        self.brakes.release()
        for doubt in self.brakes.doubts:
            log.warning(doubt)
        remember_block_list(campaign)
        if self.people.height:
            self._store()

    def _store(self) -> None:
        campaign, test = self.occasion.campaign, self.occasion.test
        newcomers = self.people.filter(~pl.col("was_grouped"))
        campaign.sql.run(
            "ledger/keep",
            test_in_force=pl.DataFrame([test]),
            test=test.name,
            new_assignments=newcomers.select("consumer_id", arm="group"),
            shares=json.dumps(ledger.shares_of(campaign.live, self.occasion.kind.groups)),
            new_decisions=self.people.select(_STORED),
            new_menus=self.menus,
            date=self.morning.date,
            at=self.morning.now,
        )
        # A holdout spares them cfo's emails from now on, so they must count from now on too.
        now = self.morning.now or campaign.midnight(self.morning.date)
        holdout_ledger.draw_newcomers(campaign, self.people.filter(pl.col("bar").is_null()), now)


def draft(occasion: Occasion, force: bool = False, dismiss: bool = False) -> Draft:
    """`dismiss` bars the people of an import that a brake holds, and draws for the rest."""
    drawn = _drawn(occasion, occasion.with_draws(occasion.read(force)))
    if not dismiss:
        return drawn
    found = imports.bursts(occasion.campaign, drawn.brakes.outlook)
    if "surge" not in drawn.brakes.holding or found.is_empty():
        return _saying(drawn, "The brake holds no import, so --dismiss barred nobody.")
    morning = replace(
        drawn.morning, people=imports.barring(drawn.morning.people, imports.is_in(found))
    )
    said = f"{found['people'].sum():,} people are dismissed as an import, for good."
    return _saying(replace(_drawn(occasion, morning), dismissed=found), said)


def _saying(drawn: Draft, notice: str) -> Draft:
    return replace(drawn, notices=[*drawn.notices, notice])


def _drawn(occasion: Occasion, morning: Morning) -> Draft:
    waiting = occasion.waiting(morning)
    (due, policy), menus = occasion.due(morning, waiting), pl.DataFrame()
    if policy and due.height:
        due, menus = draw_actions(policy, due)
    else:
        due = due.with_columns(turn=1)
    later = waiting.join(due, "consumer_id", "anti")
    mails = bool((due["action"] != NO_EMAIL).any())
    brakes = Brakes(occasion.campaign, morning, _outlook(morning.people, due, later), mails)
    notices = _new_test(occasion) if due.height else []
    said = list(cautions(policy, morning)) if policy and due.height else []
    return Draft(occasion, morning, due, menus, later, brakes, notices, said)


def _new_test(occasion: Occasion) -> list[str]:
    """A forgotten --algo or a new plan ends a test, which must not go unnoticed."""
    tests, test = occasion.campaign.tests, occasion.test
    if not tests or tests[-1].name == test.name:
        return []
    change = (
        "a calendar has changed" if test.algo == tests[-1].algo else f"--algo is now {test.algo}"
    )
    return [
        f"Since {change}, these decisions end the test {tests[-1].name} and begin {test.name}. "
        "People who are on their way keep their groups, and count in neither."
    ]


def _outlook(everyone: pl.DataFrame, due: pl.DataFrame, later: pl.DataFrame) -> pl.DataFrame:
    """Whose hour is still to come will be mailed as often as others on their day of the path."""
    columns = "consumer_id", "started_at", "was_grouped", "day", "action", "bar"
    rest = everyone.join(due, "consumer_id", "anti")
    people = pl.concat([due.select(columns), rest.select(columns)], how="vertical_relaxed")
    is_mailed = (pl.col("action") != NO_EMAIL).cast(pl.Float64)
    is_to_come = pl.col("consumer_id").is_in(later["consumer_id"].implode())
    likely = pl.when(is_to_come).then(is_mailed.filter(pl.col("bar").is_null()).mean().over("day"))
    expected = pl.when(pl.col("bar").is_null()).then(pl.coalesce(is_mailed, likely))
    return people.select("started_at", "was_grouped", expected=expected.fill_null(0))
