"""Put the results of `cfo reproduce` into words, for the terminal and for its report."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cfo.sim.replication.results import ClaimResult, Reproduction


def figure(value: float | None) -> str:
    """Return a claim's figure with two decimals, or three if it is small, or none if it is large."""
    if value is None:
        return "-"
    if abs(value) >= 100:
        return f"{value:.0f}"
    return f"{value:z.3f}" if 0 < abs(value) < 0.02 else f"{value:z.2f}"


def verdict(claim: "ClaimResult") -> str:
    if claim.holds is None:
        return "unknown"
    return "yes" if claim.holds else "no"


def tally(result: "Reproduction") -> str:
    verdicts = [claim.holds for claim in result.claims]
    text = (
        f"Of the paper's {len(verdicts)} claims, {verdicts.count(True)} hold here and "
        f"{verdicts.count(False)} do not."
    )
    if None in verdicts:
        text += f" These logs cannot judge the other {verdicts.count(None)}."
    return text


def caveat(result: "Reproduction") -> str:
    from cfo.sim.replication.studies import PAPER_SEEDS

    text = "The paper's data is private, so its numbers are not expected to recur."
    seeds = [study.seeds for study in result.studies if not study.beliefs]
    if min(seeds) >= PAPER_SEEDS:
        return text
    used = f"{min(seeds)}" if min(seeds) == max(seeds) else f"{min(seeds)} to {max(seeds)}"
    return (
        f"{text} Its experiments have {PAPER_SEEDS} seeds and these have {used}, so a close call "
        "may be chance. --full runs the paper's size."
    )
