"""Print the results of `cfo reproduce`: the five learners, and the verdict on each claim."""

from typing import TYPE_CHECKING

from cfo.base.formatting import number, percent
from cfo.report.terminal.screen import say, table
from cfo.report.wording import reproduction as words

if TYPE_CHECKING:
    from cfo.sim.replication.results import Reproduction


def reproduced(result: "Reproduction") -> None:
    from cfo.sim.replication.published import RATIOS

    learners = result.studies[0]
    say(f"Logs: {result.logs}")
    say(f"World: {result.world} (states: {result.states:,})")
    say(
        f"The best policy converts {percent(result.optimal_conversion)}, "
        f"random sending {percent(result.random_conversion)}."
    )
    say(f"\nConversions over the best policy's, among {learners.consumers:,} consumers")
    table(
        ["Learner", "Here", "In the paper"],
        [
            (
                each.label,
                number(each.pr, 2, each.pr_sd),
                number(RATIOS[learners.name].get(each.label), 2),
            )
            for each in learners.results
        ],
    )
    say()
    table(
        ["Holds", "The paper's claim"],
        [(words.verdict(claim), claim.claim) for claim in result.claims],
        left=(0, 1),
    )
    say(f"\n{words.tally(result)} {words.caveat(result)}")
    say(f"Wrote the report, with the figure behind each claim, to {result.file}")
