"""Synthetic firms at which the order of emails matters, by laws that cfo's model does not assume."""

from dataclasses import replace

from cfo.demonstration.firms.firm import Email, Firm, Law, Reward, Timing

STAGED = Firm(
    tuple(Email(name, leaving=0.004) for name in ("guide", "proof", "offer", "news")),
    horizon=14,
    conversion=0.04,
    trend=0,
    keenness=0.3,
    reading=0.44,
    attributes=("plan",),
    has_signal=True,
    timing=Timing("early"),
    law=Law("stages", discount=0.15, discount_days=2),
    reward=Reward("pareto", 67, team_factor=3, email=-0.02, unsubscribe=-10),
    drip=(1, 0, 4, 0, 0, 3, 0, 0, 2),
)


def _with_effects(law: Law, *effects: float) -> Firm:
    pairs = zip(STAGED.emails, effects, strict=True)
    return replace(STAGED, law=law, emails=tuple(replace(e, effects=(x, x)) for e, x in pairs))


ORDERED_FIRMS = {
    "stages": STAGED,
    "priming": _with_effects(Law("priming", lasting=0.6, repeat=0.2), 0, 1.5, 0.2, -0.1),
    "chain": replace(STAGED, law=Law("chain"), keenness=0.6),
    "spoiling": _with_effects(Law("spoiling", lasting=0.8, repeat=0.1), 0.6, 0.5, 0.7, 0),
}


def staged_firm(per_day: int, days: int, seed: int, sending: str, works: bool = True) -> Firm:
    """Unless email `works`, people differ in keenness alone, and by as much as stages make them."""
    firm = replace(STAGED, seed=seed, signups=per_day * days, signup_days=days, sending=sending)
    return firm if works else replace(firm, law=Law("nothing"), keenness=0.7)
