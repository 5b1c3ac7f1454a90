"""A synthetic firm with a seven-day trial, which drew most of its past emails at random.

About one sign-up in eight buys, some on their first visit. Day 1's email goes half an hour after
sign-up, and later ones from 9:00. An email works only once, and only if it is opened. The tutorial
helps solo users and the case study helps teams, and each puts the others off a little. The welcome
helps everyone a little. The discount brings more orders and less money. Keen people both open and buy.
"""

import numpy as np

from cfo.demonstration.firms.firm import Email, Firm, Law, Reward, Timing

HORIZON = 7
HISTORY_DAYS = 21  # that its exported logs cover
_SHARE_TESTED = 0.7  # of its days had an action at random, and the others followed the drip
ACTIONS = ("none", "welcome", "tutorial", "case_study", "discount")
DRIP = {1: "welcome", 2: "tutorial", 4: "case_study", 7: "discount"}
# For each type of email, these are its effects on solo users and on teams.
_EFFECTS = ((0.15, 0.15), (0.8, -0.25), (-0.25, 0.8), (0.25, 0.2))
_DRIP_ACTIONS = [ACTIONS.index(DRIP.get(day + 1, "none")) for day in range(HORIZON)]
# These are the chances of its past sending, with the shape (day, action).
_CHANCES = _SHARE_TESTED / len(ACTIONS) + (1 - _SHARE_TESTED) * np.eye(len(ACTIONS))[_DRIP_ACTIONS]
FIRM = Firm(
    tuple(
        Email(name, effects, leaving=0.004)
        for name, effects in zip(ACTIONS[1:], _EFFECTS, strict=True)
    ),
    horizon=HORIZON,
    conversion=0.11,
    first_visit=0.15,
    trend=0.1,
    keenness=0.6,
    reading=0.45,
    attributes=("plan", "source"),
    timing=Timing("minutes", hour=9),
    law=Law("discount", lasting=1, repeat=0, fatigue=0, discount=0.35, discount_days=HORIZON),
    reward=Reward(worth=90, team_factor=8 / 3, spread=0.2, email=-0.01, unsubscribe=-10),
    chances=tuple(map(tuple, _CHANCES.tolist())),
    drip=tuple(_DRIP_ACTIONS),
)
_DRIP_LINES = "\n".join(f'{day} = "{name}"' for day, name in DRIP.items())
_TYPE_LINES = "\n".join(f'{name} = "{name}*"' for name in ACTIONS[1:])
SETTINGS = f"""horizon = {HORIZON}
attributes = ["plan", "source"]  # columns of the sign-ups
track_clicks = ["case_study"]  # for the paper's lab, whose states it multiplies
randomised = true  # This firm drew most past sends at random. Leave it out if you did not.

[types]  # patterns of the mailer's labels
{_TYPE_LINES}

[reward]
conversion = "amount"  # a column of the orders
unsubscribe = -10
email = -0.01
currency = "USD"

[schedules.drip]  # by day of the trial
{_DRIP_LINES}

[live]
current = 0.45  # the share who go on getting the drip
schedule = "drip"
holdout = 0.1
random = 0
max_per_type = 2
test_size = 18000
"""
