"""Whether a split was sound. Each check finds a fault as plain data, and knows no sentence."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.evidence.estimators import counts
from cfo.evidence.periods import batches_of

SIGNUP, SEND = "sign-up", "send"  # as `entered_by`; any other event goes by its own name
_USUAL_HOLDOUTS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 1 / 3)
_HOLDOUT = re.compile(r"(?i)hold.?out|held|no.?(e.?)?mail|not?.?sen[dt]|unmailed|suppress")
_FRESH_SECONDS = 7 * 86_400  # Someone who acted longer ago than this did not start the flow then.


class Fault(Enum):
    """What `names` and `people` of a `Finding` then hold."""

    SIZES = auto()  # each arm, and its size
    IMBALANCE = auto()  # the covariates that differ
    SHARES_MOVED = auto()
    ONE_ARM_ONLY = auto()  # the arms that went on alone, and the people left out of each
    NEVER_TOGETHER = auto()
    OTHER_ROWS = auto()  # two arms, and then how each entered
    LATER_ENTRY = auto()  # the later arm, and the earlier
    CROSSOVER = auto()  # no name; those who were in another arm too, and everyone
    SEVERAL_TESTS = auto()  # their labels
    HOLDOUT_MAILED = (
        auto()
    )  # the arm, then labels; those of it who got the first label, and all of it


# With these, no lift can be given. With the others, it is given and doubted.
FATAL = (Fault.NEVER_TOGETHER, Fault.OTHER_ROWS, Fault.LATER_ENTRY)
# These have been allowed for, so the lift stands.
HARMLESS = (Fault.SHARES_MOVED, Fault.ONE_ARM_ONLY)


@dataclass(frozen=True)
class Finding:
    fault: Fault
    names: list[str] = field(default_factory=list)
    people: list[int] = field(default_factory=list)


def sample_ratio(sizes: Mapping[str, int], shares: Mapping[str, float]) -> Iterator[Finding]:
    """Find a sample ratio mismatch. With no shares, the arms are equal or the first is a round holdout."""
    others = len(sizes) - 1
    if shares:
        plans = [[shares.get(arm, 0.0) for arm in sizes]]
    else:
        plans = [[share, *[(1 - share) / others] * others] for share in _USUAL_HOLDOUTS]
        plans.append([1.0] * len(sizes))
    seen = np.array([*sizes.values()])
    if all(counts.goodness_of_fit(seen, np.array(plan)) < tuning.FALSE_ALARMS for plan in plans):
        yield Finding(Fault.SIZES, [*sizes], [*sizes.values()])


def levels_of(column: pl.Series) -> np.ndarray:
    """Number the levels of a category, or the bands of a quantity, of which zero is one."""
    if not column.dtype.is_float():
        return column.rank("dense").fill_null(0).to_numpy().astype(np.int64)
    values = np.nan_to_num(column.to_numpy())
    if not values.any():
        return np.zeros(len(values), np.int64)
    edges = np.quantile(values[values != 0], np.arange(1, tuning.BANDS) / tuning.BANDS)
    return np.where(values == 0, 0, np.searchsorted(edges, values) + 1)


def balance(covariates: pl.DataFrame, arm: np.ndarray, chances: np.ndarray) -> Iterator[Finding]:
    """Find covariates in which the arms differed. `chances` is as in `counts.independence`."""
    level = tuning.FALSE_ALARMS / max(covariates.width, 1)
    uneven = [
        column.name
        for column in covariates
        if counts.independence(arm, levels_of(column), chances) < level
    ]
    if uneven:
        yield Finding(Fault.IMBALANCE, uneven)


def entry(members: pl.DataFrame, arms: Sequence[str]) -> Iterator[Finding]:
    """Find an arm that entered at another step than the first arm, in a period of steady shares.

    Whoever buys between the two steps counts in one arm, and is missing from the other.
    """
    by_arm = members.partition_by("arm", as_dict=True)
    present = [arm for arm in arms if (arm,) in by_arm]
    level = tuning.FALSE_ALARMS / (2 * len(present))
    for arm in present[1:]:
        pair = {name: by_arm[name,] for name in (present[0], arm)}
        rows = [side["entered_by"].mode().sort()[0] for side in pair.values()]
        kinds = pl.concat(pair.values())
        if rows[0] != rows[1] and _differ_in_rows(kinds) and not _are_simultaneous(kinds, rows):
            yield Finding(Fault.OTHER_ROWS, [*pair, *rows])
            return
        waits = {name: side["waited"].drop_nulls().to_numpy() for name, side in pair.items()}
        for later, earlier in ([*pair], [*pair][::-1]):
            if counts.is_later(waits[later] - tuning.BATCH_SECONDS, waits[earlier]) < level:
                yield Finding(Fault.LATER_ENTRY, [later, earlier])
                return


def _differ_in_rows(members: pl.DataFrame) -> bool:
    arm = levels_of(members["arm"]) - 1
    chances = np.tile(np.bincount(arm) / len(arm), (len(arm), 1))
    return counts.independence(arm, levels_of(members["entered_by"]), chances) < tuning.FALSE_ALARMS


def _are_simultaneous(members: pl.DataFrame, rows: Sequence[str]) -> bool:
    """Return whether the log could show it if one arm's rows came at a later step.

    Many buy within minutes of signing up, so no other row is as early as a sign-up.
    """
    if SIGNUP in rows:
        return False
    is_fresh = (members["waited"] <= _FRESH_SECONDS).sum() > members.height / 2
    return is_fresh or not batches_of(members["entered_at"]).any()


def crossover(members: pl.DataFrame) -> Iterator[Finding]:
    """Find people with a second arm, and labels that seem to be tests of their own."""
    is_elsewhere = pl.col("other_arms_label").ne_missing(pl.col("label")) & pl.col(
        "has_other_label"
    )
    crossed = members.filter("has_other_arm")
    elsewhere = crossed.filter(is_elsewhere, entered_by=SEND)
    sizes = members.filter(entered_by=SEND).group_by("label").agg(pl.len(), pl.n_unique("arm"))
    tested = set(sizes.filter(pl.col("arm") > 1, pl.col("len") >= tuning.LEAST_PEOPLE)["label"])
    # In one test over several emails, people keep their arm from each email to the next.
    seen_again = members.filter("has_other_label").height
    are_redrawn = elsewhere.height > (1 - tuning.NEARLY_ALL) * seen_again
    if seen_again >= tuning.LEAST_PEOPLE:
        labels = tested | set(elsewhere["other_arms_label"]) if are_redrawn else set()
    else:
        labels = tested
    if len(labels) > 1:
        yield Finding(Fault.SEVERAL_TESTS, sorted(labels))
    if crossed.height >= tuning.LEAST_SHARE * members.height:
        yield Finding(Fault.CROSSOVER, people=[crossed.height, members.height])


def mailed_holdouts(
    members: pl.DataFrame, received: pl.DataFrame, arms: Sequence[str], has_moved: bool
) -> Iterator[Finding]:
    """Find mail that reached an arm which was meant to be spared it. The first arm is the control.

    `received` has the `people` of each `arm` who got each `label` within the horizon.
    """
    sizes = dict(members["arm"].value_counts().rows())
    by_sends = members.filter(arm=arms[0], entered_by=SEND).height
    for arm in arms:
        if _HOLDOUT.search(arm):
            leaks = _mail_of(arm, received, sizes)
            # A holdout from one flow gets the other mail just as everyone does.
            leaks = leaks.filter(pl.col("is_withheld") | ~pl.col("is_withheld").any())
        elif arm == arms[0] and by_sends < sizes[arm] / 2 and not has_moved:
            leaks = _mail_of(arm, received, sizes).filter("is_withheld")
        else:
            continue
        leaks = leaks.filter(pl.col("ours") >= tuning.LEAST_SHARE)
        if leaks.height:
            leaks = leaks.sort("people", "label", descending=[True, False])
            yield Finding(
                Fault.HOLDOUT_MAILED, [arm, *leaks["label"]], [leaks["people"][0], sizes[arm]]
            )


def _mail_of(arm: str, received: pl.DataFrame, sizes: Mapping[str, int]) -> pl.DataFrame:
    """Return each label's share of this arm (`ours`), and whether another arm clearly got it more often."""
    is_own = pl.col("arm") == arm
    share = pl.col("people") / pl.col("arm").replace_strict(sizes, return_dtype=pl.Int64)
    labels = (
        received.filter(pl.col("arm").is_in(list(sizes)))
        .group_by("label")
        .agg(
            people=pl.col("people").filter(is_own).sum(),
            ours=share.filter(is_own).sum(),
            theirs=share.filter(~is_own).max().fill_null(0),
        )
    )
    ours, theirs = pl.col("ours"), pl.col("theirs")
    # By Hoeffding's bound, chance alone seldom puts two shares further apart than this.
    noise = np.sqrt(np.log(max(labels.height, 1) / tuning.FALSE_ALARMS) / min(sizes.values()))
    return labels.with_columns(
        is_withheld=(ours < tuning.NEARLY_ALL * theirs) & (theirs - ours > noise)
    )
