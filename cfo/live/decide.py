"""Each morning's send list."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from cfo import sql
from cfo.errors import require
from cfo.etl.doubts import MOST_DAYS_BEHIND, stale_files
from cfo.live import constraints
from cfo.live.campaign import Campaign
from cfo.live.morning import states_of
from cfo.live.policy import Policy
from cfo.mdp.funnel import NO_EMAIL, OTHER
from cfo.progress import log

GROUPS = ("learner", "random", "holdout")
_STORED = [
    "consumer_id",
    "day",
    "action",
    "probability",
    "group",
    "algo",
    "menu",
    "draw",
    "had_left",
]


@dataclass(frozen=True)
class DecideResult:
    date: datetime.date
    algo: str
    consumers: int
    new: int  # decided by this run; the others were stored by an earlier one
    dropped: int  # decided earlier, and since converted, unsubscribed, bounced or suppressed
    actions: dict[str, int]
    groups: dict[str, int]
    barred: dict[str, int]  # of the new ones, those who could get no email at all, by the reason
    sends: pl.DataFrame = field(repr=False)  # the send list
    file: Path | None = None


def draw_actions(
    campaign: Campaign, policy: Policy, people: pl.DataFrame, date: datetime.date
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """`people` with an action, its probability and a menu; and the rows of those menus."""
    funnel, live = campaign.logs.funnel, campaign.live
    emails = sql.frame(
        campaign.db, "live/emails_before", date=date, capped=constraints.has_caps(live)
    )
    bars = constraints.barred(people, emails, live, funnel, date)
    situations = pl.DataFrame(bars, orient="row").with_columns(
        state=states_of(people, campaign.logs, policy.space), learns=people["group"] == "learner"
    )
    distinct = situations.unique().sort(pl.all()).with_row_index("menu")
    menu = situations.join(distinct, situations.columns, "left", maintain_order="left")[
        "menu"
    ].to_numpy()
    states, learns = distinct["state"].to_numpy(), distinct["learns"].to_numpy()
    codes = distinct.drop("menu", "state", "learns").to_numpy()
    allowed = np.ascontiguousarray(codes == 0)
    chances = allowed / allowed.sum(axis=1, keepdims=True)
    if learns.any():
        chances[learns] = policy.chances(states[learns], allowed[learns])
    chances /= chances.sum(axis=1, keepdims=True)  # so that a sure thing is exactly 1

    # The action is drawn from these very chances, so the stored probability is the true one.
    running = chances.cumsum(axis=1)
    action = (people["draw"].to_numpy()[:, None] >= (running / running[:, -1:])[menu]).sum(axis=1)
    sendable = [name not in (NO_EMAIL, OTHER) for name in funnel.actions]
    first_menu, width = campaign.facts()["last_menu"] + 1, len(funnel.actions)
    decided = people.with_columns(
        action=pl.Series(funnel.actions).gather(action),
        probability=chances[menu, action].clip(max=1),
        menu=first_menu + menu.astype(np.int64),
        algo=pl.lit(policy.learner.name),
        had_left=pl.col("left_on").is_not_null(),
        # Empty if any email is allowed, and else the most decisive reason.
        barred_by=pl.Series(constraints.BARS).gather(codes[:, sendable].min(axis=1)[menu]),
    )
    menus = {
        "menu": first_menu + np.arange(len(states)).repeat(width),
        "state": policy.layout.descriptions(states.repeat(width)),
        "action": np.tile(funnel.actions, len(states)),
        "chance": chances.ravel(),
        "barred_by": pl.Series(constraints.BARS).gather(codes.ravel()).replace("", None),
    }
    return decided, pl.DataFrame(menus)


def _check_freshness(campaign: Campaign, date: datetime.date, force: bool) -> None:
    last = campaign.logs.context.last_date
    if last is None or (date - last).days > MOST_DAYS_BEHIND:
        ends = (
            f"ends on {last}, {(date - last).days} days before" if last else "has no event before"
        )
        risk = f"The log {ends} {date}, so the list may email people who have since left."
        require(force, f"{risk} Ingest newer events, or insist with --force.")
        log.warning(risk)
    logs = campaign.logs
    for doubt in stale_files(logs.loads, logs.context, logs.vocabulary):
        log.warning(doubt)


def _warn_of_a_wrong_date(campaign: Campaign, date: datetime.date, listed: int, new: int) -> None:
    last = campaign.logs.context.last_date
    if not listed:
        log.warning(f"Nobody's path is open on {date}. The log ends on {last}; check the date.")
    elif new and last and date < last:
        log.warning(
            f"The log already runs to {last}, so these decisions come too late to be sent, yet "
            f"`cfo evaluate` counts them. `cfo forget --date {date}` discards them."
        )


def decide_for(
    campaign: Campaign, date: datetime.date, algo: str, seed: int, force: bool
) -> DecideResult:
    _check_freshness(campaign, date, force)
    people = campaign.open_on(date, algo, seed)
    people = people.filter(pl.col("left_on").is_null() | (pl.col("left_on") > date))
    earlier, fresh = people.drop_nulls("action"), people.filter(pl.col("action").is_null())
    must_not_email = pl.any_horizontal("has_left", "has_bounced", "is_suppressed")
    listed = earlier.filter(
        pl.col("left_on").is_null() | pl.col("had_left"),
        ~must_not_email | (pl.col("action") == NO_EMAIL),
    )
    if listed.height:
        log.info(
            f"The decisions that {listed['algo'][0]} made earlier for {date} stay, whatever --algo "
            f"and [live] now say. If they were not sent, `cfo forget --date {date}` discards them."
        )
    barred: dict[str, int] = {}
    if fresh.height:
        fresh, menus = draw_actions(campaign, campaign.policy(date, algo, seed), fresh, date)
        reasons = fresh.filter(pl.col("barred_by") != "")["barred_by"].value_counts()
        barred, fresh = dict(reasons.sort("barred_by").rows()), fresh.drop("barred_by")
        campaign.db.register("new_decisions", fresh.select(_STORED).to_arrow())
        campaign.db.register("new_menus", menus.to_arrow())
        sql.run(campaign.db, "live/keep", date=date)
        listed = (
            pl.concat([listed, fresh], how="vertical_relaxed").sort("consumer_id")
            if listed.height
            else fresh
        )
    campaign.db.register("listed_consumers", listed.select("consumer_id").to_arrow())
    dropped = sql.run(campaign.db, "live/withdraw", date=date).fetchall()[0][0]
    sends = listed.select(
        pl.col("spelling").alias("consumer_id"),
        pl.lit(date).alias("date"),
        "day",
        "action",
        "probability",
        "group",
    )
    _warn_of_a_wrong_date(campaign, date, sends.height, fresh.height)
    actions, groups = (dict(sends[name].value_counts().iter_rows()) for name in ("action", "group"))
    return DecideResult(
        date,
        algo,
        consumers=sends.height,
        new=fresh.height,
        dropped=dropped,
        actions={name: actions.get(name, 0) for name in campaign.logs.funnel.actions}
        | dict(sorted(actions.items())),
        groups={name: groups.get(name, 0) for name in GROUPS},
        barred=barred,
        sends=sends,
    )
