"""Draw a date's decisions, check them, and store them. Every decision of cfo's is made here.

A draft is a set of decisions that are drawn and checked, but not yet stored, so a dry run can show it
and throw it away. It starts from an `Occasion`, which names the date and the policy and says who is
due. The occasion reads a `Morning`: everyone in the drip, as known when that date began. The brakes
are checks that stop decisions which look like an accident.
"""

import json
from dataclasses import dataclass, field, replace

import polars as pl

from cfo.base.errors import BrakeHolds
from cfo.base.progress import log
from cfo.campaign import holdout_ledger, ledger
from cfo.campaign.constraints import IS_UNSUPPRESSED, SUPPRESSION
from cfo.campaign.deciding import imports
from cfo.campaign.deciding.brake import Brakes, check_brakes
from cfo.campaign.deciding.cautions import cautions
from cfo.campaign.deciding.draw import draw_actions
from cfo.campaign.deciding.morning import Morning
from cfo.campaign.deciding.occasion import Occasion
from cfo.campaign.deciding.opt_outs import remember_block_list
from cfo.mdp.funnel import NO_EMAIL

_DECISION_COLUMNS = (
    *("consumer_id", "day", "action", "probability", "group"),
    *("algo", "propensity_set", "draw", "had_left"),
)


@dataclass(frozen=True)
class Draft:
    """A draft holds decisions that are drawn and checked. Nothing is stored until `keep`."""

    occasion: Occasion
    morning: Morning
    people: pl.DataFrame  # those who were due, each with the action that was drawn
    propensities: pl.DataFrame  # that the actions were drawn from; see `draw_actions`
    not_yet_due: pl.DataFrame  # the people whose decision comes later on this date
    brakes: Brakes
    notices: list[str]  # about a new test, or the result of --dismiss
    cautions: list[str]  # warnings that must be shown before any email goes
    # These are the bursts of imported sign-ups whose people --dismiss has just suppressed.
    dismissed: pl.DataFrame = field(default_factory=pl.DataFrame)

    def keep(self, force: bool) -> None:
        """Store the decisions. If a brake holds, raise `BrakeHolds` instead, unless `force` is set.

        It also stores who was dismissed and which brakes were released, and remembers the suppression
        list, so that a later run can see what the list has lost.
        """
        campaign = self.occasion.campaign
        if self.brakes.holding and not force:
            raise BrakeHolds(self.brakes.message)
        imports.store_dismissals(campaign, self.morning.people, self.dismissed)
        self.brakes.release(campaign.store)
        for warning in self.brakes.warnings:
            log.warning(warning)
        remember_block_list(campaign)
        if self.people.height:
            self._store()

    def _store(self) -> None:
        campaign, test = self.occasion.campaign, self.occasion.test
        # `was_grouped` says that a person's group, such as the holdout, is stored already.
        newcomers = self.people.filter(~pl.col("was_grouped"))
        campaign.sql.run(
            "ledger/keep",
            test_in_force=pl.DataFrame([test]),
            test=test.name,
            new_assignments=newcomers.select("consumer_id", arm="group"),
            shares=json.dumps(ledger.shares_of(campaign.live, self.occasion.kind.groups)),
            new_decisions=self.people.select(_DECISION_COLUMNS),
            new_propensities=self.propensities,
            date=self.morning.date,
            at=self.morning.now,
        )
        # A stream's holdout spares these people cfo's emails from now on. So their draws for it are
        # stored now, or they would be missing from its comparison.
        now = self.morning.now or campaign.midnight(self.morning.date)
        holdout_ledger.draw_newcomers(campaign, self.people.filter(IS_UNSUPPRESSED), now)


def draft(occasion: Occasion, force: bool = False, dismiss: bool = False) -> Draft:
    """Draw an action for everyone who is due, and run the brakes.

    `force` goes on although opt-outs may be missing from the logs. With `dismiss`, if a brake holds
    because of an import, its people are suppressed and the draw is made again without them.
    """
    morning = occasion.with_draws(occasion.read(force))
    drawn = _draw_and_check(occasion, morning)
    if not dismiss:
        return drawn
    bursts = drawn.brakes.bursts
    if bursts.is_empty():
        return _with_notice(drawn, "The brake holds no import, so --dismiss suppressed nobody.")
    people = imports.mark_dismissed(morning.people, imports.is_in(bursts))
    redrawn = _draw_and_check(occasion, replace(morning, people=people))
    notice = f"{bursts['people'].sum():,} people are dismissed as an import, for good."
    return _with_notice(replace(redrawn, dismissed=bursts), notice)


def _with_notice(drawn: Draft, notice: str) -> Draft:
    return replace(drawn, notices=[*drawn.notices, notice])


def _draw_and_check(occasion: Occasion, morning: Morning) -> Draft:
    waiting = occasion.waiting(morning)
    due, policy = occasion.due(morning, waiting)
    if policy and due.height:
        decided, propensities = draw_actions(policy, due)
    else:
        # Nobody is due, but the empty frame still needs the columns that a run selects.
        decided = due.with_columns(turn=1)
        propensities = pl.DataFrame()
    not_yet_due = waiting.join(decided, "consumer_id", "anti")
    outlook = _outlook(morning.people, decided, not_yet_due)
    has_new_emails = bool((decided["action"] != NO_EMAIL).any())
    return Draft(
        occasion=occasion,
        morning=morning,
        people=decided,
        propensities=propensities,
        not_yet_due=not_yet_due,
        brakes=check_brakes(occasion.campaign, morning, outlook, has_new_emails),
        notices=_notice_of_new_test(occasion) if decided.height else [],
        cautions=list(cautions(policy, morning)) if policy and decided.height else [],
    )


def _notice_of_new_test(occasion: Occasion) -> list[str]:
    """Return a notice if these decisions end the running test, as a forgotten --algo would."""
    stored, test = occasion.campaign.tests, occasion.test
    if not stored or stored[-1].name == test.name:
        return []
    previous = stored[-1]
    change = (
        "a calendar has changed" if test.algo == previous.algo else f"--algo is now {test.algo}"
    )
    return [
        f"Since {change}, these decisions end the test {previous.name} and begin {test.name}. "
        "People who are on their way keep their groups, and count in neither."
    ]


def _outlook(
    everyone: pl.DataFrame, decided: pl.DataFrame, not_yet_due: pl.DataFrame
) -> pl.DataFrame:
    """Return a row per person with `expected`, the probability that they get an email on this date.

    For someone with a decision, it is 1 or 0. For someone whose hour is still to come, it is the share
    who are mailed among the decided people on the same day of the path.
    """
    columns = "consumer_id", "started_at", "was_grouped", "day", "action", SUPPRESSION
    rest = everyone.join(decided, "consumer_id", "anti")
    people = pl.concat([decided.select(columns), rest.select(columns)], how="vertical_relaxed")
    is_mailed = (pl.col("action") != NO_EMAIL).cast(pl.Float64)  # null without a decision
    share_mailed = is_mailed.filter(IS_UNSUPPRESSED).mean().over("day")
    is_to_come = pl.col("consumer_id").is_in(not_yet_due["consumer_id"].implode())
    expected = pl.when(IS_UNSUPPRESSED).then(
        pl.coalesce(is_mailed, pl.when(is_to_come).then(share_mailed))
    )
    return people.select("started_at", "was_grouped", expected=expected.fill_null(0))
