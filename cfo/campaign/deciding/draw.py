"""Draw each person's action from exactly the chances that are stored with it."""

import numpy as np
import polars as pl

from cfo.base.errors import require
from cfo.campaign import constraints
from cfo.campaign.campaign import Campaign
from cfo.campaign.deciding.policies.fixed import Scheduled, calendar_days, following
from cfo.campaign.deciding.policies.policy import Policy
from cfo.campaign.deciding.repeats import (
    comes_after_an_email,
    emails_had,
    has_todays_email,
    repeats,
    with_turns,
)
from cfo.mdp.funnel import NO_EMAIL, OTHER


def draw_actions(policy: Policy, people: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """`people` with an action, its probability, its turn and a menu; and the rows of those menus."""
    campaign, morning = policy.campaign, policy.morning
    had = emails_had(campaign, morning, people)
    calendars = own_calendars(policy, people)
    marks = repeats(campaign, people, calendars, had)
    bars = constraints.barred(campaign, people, morning.emails, morning.date, morning.now, marks)
    bars = constraints.with_inbox_taken(bars, has_todays_email(people, had))
    people = policy.regrouped(people)
    decided, menus = _drawn(policy, people, bars, first_menu=campaign.last_menu + 1)
    # People who share an address are drawn in turn, until one of them has an email.
    if (is_late := comes_after_an_email(campaign, decided)).any():
        bars = constraints.with_inbox_taken(bars, is_late)[is_late]
        late, late_menus = _drawn(
            policy, people.filter(is_late), bars, first_menu=menus["menu"][-1] + 1
        )
        decided = pl.concat([decided.filter(~is_late), late]).sort("consumer_id")
        menus = pl.concat([menus, late_menus]).join(decided, "menu", "semi", maintain_order="left")
    return with_turns(decided, had), menus


def _drawn(
    policy: Policy, people: pl.DataFrame, bars: np.ndarray, first_menu: int
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Draw among the actions that `bars` leaves to each person, and number the menus from `first_menu`."""
    campaign, funnel = policy.campaign, policy.campaign.logs.funnel
    situations = pl.DataFrame(bars, orient="row").with_columns(
        state=policy.states(people),
        learns=people["group"].is_in(policy.groups),
        scheduled=_scheduled(campaign, people),
    )
    distinct = situations.unique().sort(pl.all()).with_row_index("menu")
    menu = situations.join(distinct, situations.columns, "left", maintain_order="left")[
        "menu"
    ].to_numpy()
    states, learns = distinct["state"].to_numpy(), distinct["learns"].to_numpy()
    codes = distinct.drop("menu", "state", "learns", "scheduled").to_numpy()
    allowed = np.ascontiguousarray(codes == 0)
    chances = allowed / allowed.sum(axis=1, keepdims=True)
    has_choice, scheduled = allowed.sum(axis=1) > 1, distinct["scheduled"].to_numpy()
    if (asked := learns & has_choice).any():
        chances[asked] = policy.chances(states[asked], allowed[asked])
    follows = (scheduled >= 0) & has_choice
    chances[follows] = following(scheduled[follows], allowed[follows])
    chances /= chances.sum(axis=1, keepdims=True)  # so that a sure thing is exactly 1

    # The action is drawn from these very chances, so the stored probability is the true one.
    running = chances.cumsum(axis=1)
    action = (people["draw"].to_numpy()[:, None] >= (running / running[:, -1:])[menu]).sum(axis=1)
    sendable = [name not in (NO_EMAIL, OTHER) for name in funnel.actions]
    words = policy.describe(states)
    shared, kept = _alike(words, learns, codes, chances)
    menu, words, codes, chances = shared[menu], words.gather(kept), codes[kept], chances[kept]
    width = len(funnel.actions)
    decided = people.with_columns(
        action=pl.Series(funnel.actions).gather(action),
        probability=chances[menu, action].clip(max=1),
        menu=first_menu + menu.astype(np.int64),
        algo=pl.lit(policy.name),
        had_left=pl.col("left_on").is_not_null(),
        # Empty if any email is allowed, and else the most decisive reason.
        barred_by=pl.Series(constraints.BARS).gather(codes[:, sendable].min(axis=1)[menu]),
    )
    menus = {
        "menu": first_menu + np.arange(len(kept)).repeat(width),
        "state": words.gather(np.arange(len(kept)).repeat(width)),
        "action": np.tile(funnel.actions, len(kept)),
        "chance": chances.ravel(),
        "barred_by": pl.Series(constraints.BARS).gather(codes.ravel()).replace("", None),
    }
    return decided, pl.DataFrame(menus)


def _scheduled(campaign: Campaign, people: pl.DataFrame) -> np.ndarray:
    """The firm's own action for the group `current`, and -1 for everyone else."""
    is_current, name = (people["group"] == "current").to_numpy(), campaign.live.schedule
    if name is None:
        require(
            not is_current.any(),
            "Consumers of the group current are still on their way. Keep schedule under [live] "
            "until their horizon has passed; current = 0 stops new ones from joining.",
        )
        return np.full(people.height, -1)
    return np.where(is_current, campaign.schedule(name)[calendar_days(people)], -1)


def own_calendars(policy: Policy, people: pl.DataFrame) -> np.ndarray:
    """[person, day]: the action that their schedule or `always` holds for them, or else 0."""
    campaign, group = policy.campaign, policy.regrouped(people)["group"]
    horizon, name = campaign.logs.funnel.horizon, campaign.live.schedule
    calendars = np.zeros((people.height, horizon), np.int8)
    if isinstance(policy, Scheduled):
        follows = group.is_in(policy.groups).to_numpy()
        calendars[follows] = policy.calendars[policy.states(people) // horizon][follows]
    if name:
        calendars[(group == "current").to_numpy()] = campaign.schedule(name)
    always = campaign.rules.always
    return np.where((group != "holdout").to_numpy()[:, None] & (always > 0), always, calendars)


def _alike(words: pl.Series, *arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Menus that read the same are stored once: each one's new number, and those that stay."""
    columns = [words, *(column for array in arrays for column in np.atleast_2d(array.T))]
    table = pl.DataFrame({str(at): column for at, column in enumerate(columns)})
    first = table.with_row_index().select(pl.first("index").over(table.columns)).to_series()
    kept, number = np.unique(first.to_numpy(), return_inverse=True)
    return number, kept
