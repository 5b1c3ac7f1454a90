"""What the campaign has gained over its control groups."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import polars as pl
from scipy.special import chdtrc

from cfo.base.errors import listing, require
from cfo.base.names import GROUP_NAMES, NO_SUCH_GROUP, TOO_EARLY
from cfo.campaign.campaign import Campaign, Queries, groups_of
from cfo.campaign.measuring.curves import Curves, Persistence, Point, borrowing_notice
from cfo.campaign.measuring.excursions import EmailEffect, estimate_email_effects, excursion_queries
from cfo.campaign.measuring.experiments import ExperimentResult, evaluate_experiment
from cfo.campaign.measuring.outcomes import outcome_queries, sums_of
from cfo.campaign.measuring.verdicts import (
    MEASURES,
    Progress,
    looks_at,
    progress_of,
    strata_of,
    verdict_on,
)
from cfo.etl.read.meaning.event_names import SENDS
from cfo.evidence.estimators.estimate import Estimate
from cfo.evidence.estimators.intervals import difference, rate, relative
from cfo.report.wording import evidence as words

LEAST_FOLLOWED = 0.9
_UNLIKELY = 0.001  # a chance of such group sizes
_NOT_FOLLOWED = (
    "Over a tenth of the decisions were not followed, so the lift understates or misstates the "
    "true one. Check the mailer, and that [types] matches what it sends; `cfo forget` discards a "
    "date's list that was never sent."
)
_PAST_LEFT_OUT = (
    "Past sends are left out of each email's effect, since the logs do not show who bought before "
    "their email was due. cfo's own draws still count."
)
_JUDGED_BY = {"reward": "reward", "converted": "conversion"}
_TREND = pl.Schema(
    {"over": pl.String, "date": pl.Date} | dict.fromkeys(("value", "low", "high"), pl.Float64)
)


@dataclass(frozen=True)
class Group:
    group: str
    consumers: int  # whose horizon, or window, has passed
    converted: int
    unsubscribed: int
    conversion: Estimate | None
    unsubscribe: Estimate | None
    reward: Estimate | None = None
    emails: float | None = None  # for each consumer


@dataclass(frozen=True)
class Lift:
    over: str
    difference: Estimate | None  # of the conversion rates; this and `relative` are for one look
    relative: Estimate | None
    verdict: str  # "better", "worse", "too early to tell" or "no such group"
    reward: Estimate | None = None  # per sign-up; this and `conversion` hold under daily looks
    conversion: Estimate | None = None
    judged_by: str = "conversion"  # or "reward"
    curve: list[Point] = field(default_factory=list)
    persistence: Persistence | None = None

    @property
    def gain(self) -> Estimate | None:
        """The one that the verdict goes by."""
        return self.reward if self.judged_by == "reward" else self.conversion

    def describe(self, currency: str | None = None) -> str:
        return words.lift(self, currency)


@dataclass(frozen=True)
class Evaluation:
    last_date: datetime.date | None
    groups: list[Group]
    waiting: int  # consumers whose horizon has not passed
    lifts: list[Lift]
    emails_decided: int  # on dates that the log covers
    sent_share: float | None  # of those, how many the log shows as sent
    rest_share: float | None  # of the decisions to send nothing, how many were kept
    warnings: list[str]
    mix: pl.DataFrame = field(repr=False)  # the learner's decisions per date and action
    emails: list[EmailEffect] = field(default_factory=list)
    trend: pl.DataFrame = field(repr=False, default_factory=_TREND.to_frame)  # of what is judged
    progress: Progress | None = None  # if [live] has test_size
    currency: str | None = None
    experiments: list[ExperimentResult] = field(default_factory=list)
    window: int | None = None
    is_audit: bool = False  # An audit and any other campaign are two tests; this is of the later.
    in_other_test: int = 0  # people

    @property
    def main_lift(self) -> Lift | None:
        """Over the firm's drip if some people stayed on it, or else over the plainest control."""
        found = {each.over: each for each in self.lifts if each.verdict != NO_SUCH_GROUP}
        return next((found[name] for name in GROUP_NAMES if name in found), None)


def summarise_group(name: str, consumers: int, converted: int, unsubscribed: int) -> Group:
    rates = [rate(count, consumers) if consumers else None for count in (converted, unsubscribed)]
    return Group(name, consumers, converted, unsubscribed, rates[0], rates[1])


def lift(learner: Group, control: Group) -> Lift:
    """The plain rates' difference and ratio, with no verdict yet."""
    if learner.conversion is None or control.conversion is None:
        return Lift(control.group, None, None, TOO_EARLY)
    rates = learner.conversion, control.conversion
    return Lift(control.group, difference(*rates), relative(*rates), TOO_EARLY)


def can_evaluate(campaign: Campaign) -> bool:
    return campaign.has_decisions or campaign.config.randomised or bool(campaign.config.experiments)


def evaluate_campaign(campaign: Campaign) -> Evaluation:
    require(
        can_evaluate(campaign),
        "No decisions are stored yet. Run `cfo decide` first or, if past sends were drawn at "
        "random, set randomised = true in cfo.toml. A split that you made yourself goes under "
        "[experiments]. `--algo audit` tests the drip that you have.",
    )
    of_emails, about_the_past = excursion_queries(campaign)
    is_audit = campaign.latest_algo == "audit"
    logs = campaign.logs
    answers = campaign.ask({**_queries(campaign), **of_emails}, audited=is_audit)
    cohorts = answers["live/outcomes"].drop_nulls("group").sort("start_date", "group", "part")
    due, names = cohorts.filter("is_due"), groups_of(campaign, cohorts["group"])
    measure = "reward" if campaign.config.has_reward else "converted"
    strata = strata_of(answers["live/finished"], logs.config.attributes)
    size = campaign.live.test_size
    looks = {
        name: {each: looks_at(strata, name, each, size) for each in MEASURES}
        for name in (*names[3:], "holdout", "random")
    }
    curves = Curves(campaign, answers["live/curves"])
    experiments = [
        evaluate_experiment(campaign, *each) for each in campaign.config.experiments.items()
    ]
    lifts = {
        name: replace(
            _lift(due, name, found, measure),
            curve=curves.curve("learner", name),
            persistence=curves.persistence("learner", name),
        )
        if name in cohorts["group"]
        else Lift(name, None, None, NO_SUCH_GROUP)
        for name, found in looks.items()
    }
    total = answers["live/followed"].drop("group").sum().row(0, named=True)
    sent = total["emails_sent"] / total["emails"] if total["emails"] else None
    rested = total["rests_kept"] / total["rests"] if total["rests"] else None
    is_followed = all(share is None or share >= LEAST_FOLLOWED for share in (sent, rested))
    return Evaluation(
        logs.context.complete_until,
        [_group(name, due.filter(group=name)) for name in names],
        waiting=int(cohorts.filter(is_due=False)["consumers"].sum()),
        lifts=[lifts[name] for name in ("holdout", "random", *names[3:])],
        emails_decided=total["emails"],
        sent_share=sent,
        rest_share=rested,
        warnings=[
            *[_NOT_FOLLOWED] * (not is_followed),
            *about_the_past,
            *_warnings(campaign, cohorts, answers["live/followed"], is_audit),
            *_skipped_emails(answers["live/excursions"]),
            *(
                text
                for name, each in lifts.items()
                for text in borrowing_notice(
                    campaign, f"Against {GROUP_NAMES[name]}", each.persistence
                )
            ),
            *(text for each in experiments for text in each.warnings),
            *logs.ingested.lasting_doubts,
        ],
        mix=campaign.sql.frame("live/mix") if campaign.has_decisions else pl.DataFrame(),
        emails=estimate_email_effects(answers["live/excursions"], logs.funnel.types),
        trend=pl.concat(
            _trend(name, each[measure], campaign.reward_days) for name, each in looks.items()
        ),
        progress=progress_of(cohorts, size, campaign.reward_days) if size else None,
        currency=campaign.currency,
        experiments=experiments,
        window=campaign.reward.window,
        is_audit=is_audit,
        in_other_test=int(answers["live/other_test"]["people"].sum()),
    )


def _queries(campaign: Campaign) -> Queries:
    logs, last = campaign.logs, campaign.logs.context.complete_until
    # The log's last date counts once its emails have begun to go out.
    has_sent = logs.vocabulary.filter(
        pl.col("event").is_in(SENDS), pl.col("date") == pl.lit(last, pl.Date)
    ).height
    return {
        **outcome_queries(campaign),
        "live/finished": {},
        "live/curves": {},
        "live/other_test": {},
        "live/followed": {"judged_until": last and last - datetime.timedelta(0 if has_sent else 1)},
    }


def _group(name: str, cohorts: pl.DataFrame) -> Group:
    sums = sums_of(cohorts)
    group = summarise_group(
        name, sums.consumers, sums.converted, int(cohorts["unsubscribed"].sum())
    )
    emails = int(cohorts["emails"].sum()) / sums.consumers if sums.consumers else None
    return replace(group, reward=sums.estimate(), emails=emails)


def _lift(due: pl.DataFrame, name: str, looks: dict[str, pl.DataFrame], measure: str) -> Lift:
    if looks[measure].is_empty():
        return Lift(name, None, None, TOO_EARLY, judged_by=_JUDGED_BY[measure])
    # The plain rates leave out the dates before a group was first filled.
    shared = due.filter(pl.col("start_date") >= looks[measure]["start_date"][0])
    latest = {key: Estimate(*each.drop("start_date").row(-1)) for key, each in looks.items()}
    return replace(
        lift(*(_group(each, shared.filter(group=each)) for each in ("learner", name))),
        verdict=verdict_on(latest[measure]),
        reward=latest["reward"],
        conversion=latest["converted"],
        judged_by=_JUDGED_BY[measure],
    )


def _trend(name: str, looks: pl.DataFrame, reward_days: int) -> pl.DataFrame:
    """What evaluate would have said on each date."""
    date = pl.col("start_date") + datetime.timedelta(reward_days - 1)
    bounded = looks.filter(pl.col("high").is_finite())
    return bounded.select(pl.lit(name).alias("over"), date.alias("date"), "value", "low", "high")


def _warnings(
    campaign: Campaign, cohorts: pl.DataFrame, followed: pl.DataFrame, is_audit: bool
) -> Iterator[str]:
    if campaign.config.randomised and (why := campaign.logs.context.send_times.doubt):
        yield _PAST_LEFT_OUT
        if why not in campaign.logs.ingested.lasting_doubts:  # An earlier version ingested them.
            yield why
    live, everyone = campaign.live, int(cohorts["consumers"].sum())
    shares = {"holdout": live.holdout, "random": live.random, "current": live.current}
    if is_audit and "random" not in cohorts["group"]:
        shares["random"] = 0.0  # An audit draws nobody into that group.
    shares["learner"] = max(1 - sum(shares.values()), 0)
    sizes = {name: int(cohorts.filter(group=name)["consumers"].sum()) for name in shares}
    misfit = sum(
        (sizes[name] - everyone * share) ** 2 / max(everyone * share, 2)
        for name, share in shares.items()
    )
    if chdtrc(max(sum(share > 0 for share in shares.values()) - 1, 1), misfit) < _UNLIKELY:
        found = listing(
            f"{name} {sizes[name] / everyone:.1%} for {share:.1%}"
            for name, share in shares.items()
            if share or sizes[name]
        )
        yield (
            f"The groups' sizes do not match their shares under [live] ({found}). If the shares "
            "have changed, the verdicts allow for that, but the groups' plain means mix different "
            "seasons. If not, some consumers' events are missing."
        )
    if mailed := int(followed.filter(group="holdout")["people_mailed"].sum()):
        yield (
            f"{mailed:,} consumers of the holdout were mailed, so it does not show what no email "
            "earns. Stop the other sending to them."
        )
    if mailed := int(followed.filter(group="holdout")["people_mailed_before"].sum()):
        yield (
            f"{mailed:,} consumers of the holdout were mailed before cfo first decided for them. For "
            "people who were already on their path, a lift is only that of the days that remained."
        )


def _skipped_emails(sums: pl.DataFrame) -> Iterator[str]:
    if skipped := int(sums["skipped"].sum()):
        yield (
            f"The log never shows {skipped:,} of the randomised emails that `cfo run` decided. Each "
            "email's effect is that of the emails that did go; a group's reward is what it really got."
        )
