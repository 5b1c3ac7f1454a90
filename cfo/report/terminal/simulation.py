"""Print the results of `cfo simulate`: each learner's performance ratio, and any snapshots."""

from typing import TYPE_CHECKING

from cfo.base.formatting import number, percent
from cfo.report.terminal.screen import say, table

if TYPE_CHECKING:
    import polars as pl

    from cfo.sim.race import SimulationResult

_MILESTONES = (1_000, 10_000, 100_000)


def simulated(result: "SimulationResult") -> None:
    daily = f", {result.arrivals:,} a day" if result.arrivals else ""
    say(f"World: {result.world} (states: {result.states:,})")
    say(
        f"The best policy converts {percent(result.optimal_conversion)}, "
        f"random sending {percent(result.random_conversion)}."
    )
    if result.before_first_email:
        say(
            "The world starts when day 1's email is due. `cfo calibrate` also counts the "
            f"{percent(result.before_first_email)} of sign-ups who buy before that."
        )
    if result.shift:
        start, end = result.shift
        when = (
            f"after consumer {start:,}" if start == end else f"from consumer {start:,} to {end:,}"
        )
        after = percent(result.optimal_conversion_after_shift)
        say(f"The world shifts {when}; the best policy then converts {after}.")
    say(f"Consumers: {result.consumers:,}{daily}. Seeds: {result.seeds:,}.\n")
    ratio_at = {(row["label"], row["consumers"]): row["pr"] for row in result.curves.to_dicts()}
    early = [] if result.shift else [at for at in _MILESTONES if at < result.consumers][-2:]
    phases = ["Phase 1", "Phase 2"] if result.shift else []
    table(
        ["Learner", "Ratio", *phases, *(f"at {at:,}" for at in early), "Converts", "Seconds"],
        [
            (
                each.label
                + (f" sees={each.sees}" if each.sees and "sees" not in each.swept else ""),
                number(each.pr, 3, each.pr_sd),
                *(number(phase.pr, 3, phase.pr_sd) for phase in each.phases),
                *(number(ratio_at[each.label, at]) for at in early),
                percent(each.conversion),
                number(each.seconds, 2),
            )
            for each in result.results
        ],
    )
    say("\nThe performance ratio is conversions over the best policy's: mean ± standard deviation.")
    if any(each.algo == "optimal" for each in result.results):
        shifted = "'optimal' keeps to the best policy from before the shift."
        say(shifted if result.shift else "'optimal' is truly 1: any gap is the luck of the draw.")
    if result.snapshots.height:
        _snapshots(result.snapshots.filter(seed=0))


def _snapshots(first_seed: "pl.DataFrame") -> None:
    for (label, state), rows in first_seed.group_by("label", "state", maintain_order=True):
        say(f"\nBeliefs of {label} in the state {state} (first seed)")
        table(
            ["Consumers", "Action", "Mean", "95% interval", "Chance it is best"],
            [
                (
                    f"{n:,}",
                    action,
                    percent(mean),
                    f"{percent(low)} to {percent(high)}",
                    f"{best:.0%}",
                )
                for n, action, mean, low, high, best in rows.drop(
                    "algo", "label", "state", "seed"
                ).rows()
            ],
            (1,),
        )
