"""Put the findings of `cfo calibrate` and `cfo simulate` into the report's sentences.

Most functions return sentences by heading. A command stands between backticks.
"""

from typing import TYPE_CHECKING

from cfo.base.formatting import percent

if TYPE_CHECKING:
    from cfo.report.findings import Findings
    from cfo.report.lab_findings import Potential, Standings
    from cfo.store.results import Conversion

_ASSOCIATION = (
    "Unless past emails went out at random, this is association. Only a live test is proof."
)


def sentences(
    found: "Findings", best: "Potential | None", race: "Standings | None"
) -> dict[str, str]:
    if not found.logs:
        return _learners(found, best, race)
    if not found.logs.outcomes["convert"]:
        return {}
    if not found.calibration or not found.calibration.conversion.logged:
        at_best = "Run `cfo calibrate --model 12` to learn what the best sending might give."
        return {"At best": at_best} | _learners(found, best, race)
    return potential(best) | _learners(found, best, race)


def potential(best: "Potential | None") -> dict[str, str]:
    """Say what the best sending might convert, and how sure that is."""
    if not best or best.rates.best is None:
        return {"At best": "The logs cannot say: they have only a handful of conversions."}
    rates, support, interval = best.rates, best.support, best.interval
    if best.is_flawed:
        text = (
            f"The logs cannot say. The model gives {percent(rates.best)}, or "
            f"{percent(support.best_well_logged)} if kept to what has often been tried, but "
            "neither is a forecast."
        )
        return {"At best": text, "How sure": " ".join(["Not at all.", *_flaws(best), _ASSOCIATION])}
    text = (
        f"The best sending would convert between {percent(interval.low)} and "
        f"{percent(interval.high)} (95% interval)."
    )
    if best.shows_no_effect:
        text += " The logs do not show that sending changes purchases at all."
    elif best.most_missed:
        text += f" The email that it would miss most is “{best.most_missed}”."
    if interval.low > rates.logged:
        doubts = [f"All of that is more than today's {percent(rates.logged)}."]
    else:
        doubts = [f"In that range, no gain is shown over today's {percent(rates.logged)}."]
    doubts.append(f"The model's own figure is {percent(rates.best)}, but chance can move that far.")
    if (share := support.seldom_logged) >= 0.005:
        doubts.append(f"{share:.0%} of its decisions are in situations seldom or never logged.")
    return {"At best": text, "How sure": " ".join([*doubts, _ASSOCIATION])}


def true_rate(rates: "Conversion") -> str | None:
    """Give the interval of the best policy's conversion rate, and set it against the logged rate."""
    if (interval := rates.best_held_out_interval) is None:
        return None
    if interval.low > rates.logged:
        verdict = f"That is above the logged rate of {percent(rates.logged)}."
    elif interval.high < rates.logged:
        verdict = "That is below the logged rate: no gain is shown."
    else:
        verdict = "That includes the logged rate: no gain is shown."
    return (
        f"If sending was random, the best policy converts between {percent(interval.low)} and "
        f"{percent(interval.high)} (95% interval). {verdict}"
    )


def _flaws(best: "Potential") -> list[str]:
    flaws = []
    if best.leaves_the_logs:
        flaws.append(
            f"In {best.support.avoided:.0%} of its decisions the best policy does what was almost "
            "never done at that point."
        )
    if best.misses_today:
        flaws.append(
            f"The model misses even today's rate ({percent(best.rates.modelled)} against "
            f"{percent(best.rates.logged)})."
        )
    return flaws


def _learners(
    found: "Findings", best: "Potential | None", race: "Standings | None"
) -> dict[str, str]:
    if not race or not found.race:
        return {"Which learner": "Run `cfo simulate --algo all` to compare the learners."}
    first, count = race.learners[0], len(race.learners)
    # Where money is what counts, the learners of conversion alone are no advice.
    advice = f"Use {first.label}. " if race.can_go_live and not found.has_reward else ""
    opening = f"{advice}Of {count} learners simulated, {first.label} did best:"
    if count == 1:
        opening = (
            f"Only {first.label} has been simulated (`cfo simulate --algo all` compares them all):"
        )
    text = (
        f"{opening} over its first {found.race.consumers:,} sign-ups it converted "
        f"{percent(first.conversion)}, or {min(first.pr, 1):.0%} of the best possible."
    )
    if not race.can_go_live:
        text += " It is for simulation only; `cfo decide` does not offer it."
    if race.is_close:
        text += f" {race.learners[1].label} is too close to tell apart."
    if not race.is_own_world:
        world = found.race.world.replace("the calibrated", "an earlier calibrated")
        return {
            "Which learner": f"{text} That was on {world}, not on the present model of your logs."
        }
    return {"Which learner": text, "How soon": _payoff(found, best, race, found.race.consumers)}


def _payoff(found: "Findings", best: "Potential | None", race: "Standings", signups: int) -> str:
    if found.seeds[race.learners[0].label] < 2:
        return "One run cannot say. Run `cfo simulate` with more seeds."
    text = f"In that simulation it is not clearly ahead of today's sending within {signups:,} sign-ups."
    if race.overtakes_after:
        text = (
            "In that simulation, starting with no knowledge, it is clearly ahead of today's "
            f"sending after about {race.overtakes_after:,} sign-ups."
        )
    if found.min_support:
        text += " The simulation is not kept to well-logged actions, so it can promise far more."
    if not best or best.is_flawed:
        text += " The simulation runs on the same model, and is no surer."
    return text
