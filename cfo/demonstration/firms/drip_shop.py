"""The demo's drip shop. Everyone gets its drip and a weekly newsletter, and customers order again.

The welcome brings first orders and the tutorial second ones. The case study does nothing. The discount
brings forward orders that would have come anyway, at a lower price. For its first weeks the shop gave
that discount to a random half of the sign-ups.
"""

from cfo.demonstration.firms.firm import NEWSLETTER, Email, Firm, Law, Repeats, Reward, Timing

HISTORY_DAYS = 45  # that its exported logs cover
SPLIT_DAYS = 15  # The sign-ups of these first days are in the shop's own test.
WINDOW = 30  # the days from a sign-up in which every order counts
FIRM = Firm(
    (
        Email("welcome", effects=(1.3, 1.3), leaving=0.002),
        Email("tutorial", leaving=0.002, bonds=1.2),
        Email("case_study", leaving=0.004),
        Email("discount", leaving=0.002, hurries=18),
    ),
    horizon=7,
    conversion=0.1,
    first_visit=0.15,
    keenness=0.3,
    reading=0.55,
    attributes=("source",),
    timing=Timing("minutes", hour=9),
    law=Law("discount", lasting=0.6, repeat=0, fatigue=0, discount=0.5),
    reward=Reward(worth=30, spread=0.2, email=-0.005, unsubscribe=-2),
    sending="drip",
    drip=(1, 2, 0, 3, 0, 4),  # the four emails, on days 1, 2, 4 and 6
    newsletter_weekdays=(1,),  # Tuesdays
    repeats=Repeats(window=WINDOW, tail=1.3, again=0.9, owed_days=20),
)
_TYPES = "\n".join(f'{name} = "{name}"' for name in FIRM.actions[1:])
_DRIP = "\n".join(f'{day} = "{FIRM.actions[a]}"' for day, a in enumerate(FIRM.drip, 1) if a)
SETTINGS = f"""horizon = {FIRM.horizon}  # the days on which cfo may send
attributes = ["source"]  # a column of the sign-ups
background = ["{NEWSLETTER} *"]  # mail that cfo does not choose
track_clicks = []  # for the paper's lab, whose states clicks multiply

[types]  # the mailer's labels
{_TYPES}

[reward]
conversion = "amount"  # a column of the orders
window = {WINDOW}  # every order of so many days counts
unsubscribe = -2
email = -0.005
currency = "USD"

[schedules.drip]  # by day since the sign-up
{_DRIP}

[experiments.discount]  # the shop's own test
arm = "variation"
control = "no_discount"
"""
