"""Three synthetic shops whose customers order again. In each, the fourth email is an offer."""

from dataclasses import replace

import numpy as np

from cfo.demonstration.firms.firm import Email, Firm, Law, Repeats, Reward

_BORROWING = Firm(
    (
        Email("hello", (0.3, 0.3), 0.001),
        Email("reviews", (0.35, 0.35), 0.001),
        Email("care_guide", leaving=0.001, bonds=0.35),  # It sells nothing in the first fortnight.
        Email("offer", leaving=0.001, hurries=35),
    ),
    signups=100_000,
    signup_days=60,
    horizon=14,
    conversion=0.08,
    keenness=0.5,
    attributes=("plan", "source"),
    law=Law("discount", lasting=0.25, repeat=0.3, discount=0.3),
    reward=Reward(worth=35, spread=0.4, email=-0.005, unsubscribe=-2),
    chances=((0.72, *[0.07] * 4),),
    drip=(1, 0, 2, 0, 0, 0, 4),
    newsletter_weekdays=(1,),
    repeats=Repeats(),
)
_NO_EFFECT = [Email(each.name, leaving=0.001) for each in _BORROWING.emails]
SHOPS = {
    # The offer wins the fortnight and loses the quarter.
    "hurrying": _BORROWING,
    # The offer brings new customers, and effects add up.
    "persuading": replace(
        _BORROWING,
        emails=(
            _BORROWING.emails[0],
            *_NO_EFFECT[1:3],
            Email("offer", (2.0, 2.0), 0.001, hurries=5),
        ),
        law=Law("additive", lasting=0.25, repeat=0.3),
    ),
    # The offer costs nothing, and every order that it brings is borrowed.
    "shifting": replace(_BORROWING, emails=(*_NO_EFFECT[:3], _BORROWING.emails[3]), law=Law()),
}
# Each useful email once, every other day.
USEFUL = {
    name: np.pad(days, (0, 14 - len(days)))
    for name, days in {
        "hurrying": [1, 0, 2, 0, 3],
        "persuading": [4, 0, 1],
        "shifting": [0],
    }.items()
}
