"""Check whether the people of a test were really assigned to its arms at random.

`comparison.compare` runs these checks. Each yields a `Finding` for every fault, as plain data, and
campaign/measuring/warnings.py puts it into words. The frame `members` is described in comparison.py.
A label is the name of an email, as the log gives it. On a sound test, each statistical check raises a
false alarm with a chance of at most `tuning.FALSE_ALARMS`.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np
import polars as pl

from cfo.base import tuning
from cfo.evidence.estimators import counts
from cfo.evidence.periods import batches_of

# These are two values of `entered_by`. Any other kind of row goes by the name of its event.
SIGNUP, SEND = "sign-up", "send"
_USUAL_HOLDOUTS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 1 / 3)  # shares of the people
_HOLDOUT_NAME = re.compile(r"(?i)hold.?out|held|no.?(e.?)?mail|not?.?sen[dt]|unmailed|suppress")
_LONGEST_TRIGGER_SECONDS = 7 * 86_400  # An action longer ago than this did not start the flow.


class Fault(Enum):
    """These are the kinds of fault. Each comment also says what the `Finding` then holds."""

    # The arms' sizes do not match their shares. `names` has the arms, and `people` their sizes.
    SIZES = auto()
    # The arms differed before the test. `names` has the covariates in which they did.
    IMBALANCE = auto()
    # The arms' shares changed over time.
    SHARES_MOVED = auto()
    # For a while, people entered one arm only. `names` has such arms, and `people` how many of each.
    ONE_ARM_ONLY = auto()
    # There was no time at which people entered more than one arm.
    NEVER_TOGETHER = auto()
    # Two arms entered by different kinds of row. `names` has the two arms, and then the two kinds.
    OTHER_ROWS = auto()
    # One arm waited longer before it entered. `names` has the later arm, and then the earlier.
    LATER_ENTRY = auto()
    # Some people also got another arm. `people` has their number, and then that of all members.
    CROSSOVER = auto()
    # What was given as one test seems to be several. `names` has their labels.
    SEVERAL_TESTS = auto()
    # An arm got mail that it was to be spared. `names` has the arm, and then the labels, the commonest
    # first. `people` has the number who got the first label, and then the size of the arm.
    HOLDOUT_MAILED = auto()


# With one of these faults, no lift is given. With any other, it is given with a warning.
FATAL = (Fault.NEVER_TOGETHER, Fault.OTHER_ROWS, Fault.LATER_ENTRY)
# The strata allow for these faults, so the test still counts as sound.
HARMLESS = (Fault.SHARES_MOVED, Fault.ONE_ARM_ONLY)


@dataclass(frozen=True)
class Finding:
    """This is one fault that a check has found. `Fault` says what the two lists hold."""

    fault: Fault
    names: list[str] = field(default_factory=list)
    people: list[int] = field(default_factory=list)


def sample_ratio(sizes: Mapping[str, int], shares: Mapping[str, float]) -> Iterator[Finding]:
    """Find a sample ratio mismatch: arms whose sizes do not fit their planned shares.

    If no shares are given, any usual plan will do. Either all arms are equal, or the first is a holdout
    of a round share and the rest are equal.
    """
    if shares:
        plans = [[shares.get(arm, 0.0) for arm in sizes]]
    else:
        other_arms = list(sizes)[1:]
        plans = [
            [holdout, *((1 - holdout) / len(other_arms) for _ in other_arms)]
            for holdout in _USUAL_HOLDOUTS
        ]
        plans.append([1.0] * len(sizes))
    observed = np.array(list(sizes.values()))
    p_values = (counts.goodness_of_fit(observed, np.array(plan)) for plan in plans)
    if all(p_value < tuning.FALSE_ALARMS for p_value in p_values):
        yield Finding(Fault.SIZES, names=list(sizes), people=list(sizes.values()))


def levels_of(column: pl.Series) -> np.ndarray:
    """Return each row's level as a number, for a contingency table.

    A category's values are numbered from 1, and null is 0. A column of floats is cut into bands at the
    quantiles of its values that are not 0. Those bands are numbered from 1, and 0 or null is 0.
    """
    if not column.dtype.is_float():
        return column.rank("dense").fill_null(0).to_numpy().astype(np.int64)
    values = np.nan_to_num(column.to_numpy())
    if not values.any():
        return np.zeros(len(values), np.int64)
    edges = np.quantile(values[values != 0], np.arange(1, tuning.BANDS) / tuning.BANDS)
    return np.where(values == 0, 0, np.searchsorted(edges, values) + 1)


def balance(
    covariates: pl.DataFrame, arm: np.ndarray, propensities: np.ndarray
) -> Iterator[Finding]:
    """Find covariates in which the arms differed before the test.

    `propensities` has the shape (person, arm), and holds each person's chance of each arm.
    """
    alpha = tuning.FALSE_ALARMS / max(covariates.width, 1)  # Bonferroni's correction
    unbalanced = [
        column.name
        for column in covariates
        if counts.independence(arm, levels_of(column), propensities) < alpha
    ]
    if unbalanced:
        yield Finding(Fault.IMBALANCE, names=unbalanced)


def entry(members: pl.DataFrame, arms: Sequence[str]) -> Iterator[Finding]:
    """Find an arm whose people entered the test at another step of their journey than the first arm's.

    Whoever buys between the two steps counts in one arm, and is missing from the other. `members` must
    be of one period, in which the arms' shares did not change. Their `entered_by` is the kind of row
    that gave them their arm. Different kinds are a fault only where the times cannot settle the question.
    """
    by_arm = members.partition_by("arm", as_dict=True)
    present = [arm for arm in arms if (arm,) in by_arm]
    alpha = tuning.FALSE_ALARMS / (2 * len(present))  # Each arm is tested in both directions.
    first_arm = present[0]
    for arm in present[1:]:
        pair = {first_arm: by_arm[first_arm,], arm: by_arm[arm,]}
        both = pl.concat(pair.values())
        usual_rows = [people["entered_by"].mode().sort()[0] for people in pair.values()]
        if (
            usual_rows[0] != usual_rows[1]
            and _kind_of_row_depends_on_arm(both)
            and not _times_would_show_a_later_step(both, usual_rows)
        ):
            yield Finding(Fault.OTHER_ROWS, names=[first_arm, arm, *usual_rows])
            return
        # `waited` is the seconds from a person's last action until the row that gave them their arm.
        waits = {name: people["waited"].drop_nulls().to_numpy() for name, people in pair.items()}
        for later, earlier in ((first_arm, arm), (arm, first_arm)):
            # A mailer may send one batch arm by arm, so a lag of up to one batch is allowed.
            beyond_a_batch = waits[later] - tuning.BATCH_SECONDS
            if counts.kolmogorov_smirnov(beyond_a_batch, waits[earlier]) < alpha:
                yield Finding(Fault.LATER_ENTRY, names=[later, earlier])
                return


def _kind_of_row_depends_on_arm(members: pl.DataFrame) -> bool:
    arm = levels_of(members["arm"]) - 1
    propensities = np.tile(np.bincount(arm) / len(arm), (len(arm), 1))
    p_value = counts.independence(arm, levels_of(members["entered_by"]), propensities)
    return p_value < tuning.FALSE_ALARMS


def _times_would_show_a_later_step(members: pl.DataFrame, kinds_of_row: Sequence[str]) -> bool:
    """Return whether the log's times would show it, if one of these kinds of row came at a later step.

    They would if most people entered soon after a logged action of their own, or all in one batch.
    A sign-up is always an earlier step than any other row, since many buy within minutes of it.
    """
    if SIGNUP in kinds_of_row:
        return False
    soon_after_acting = (members["waited"] <= _LONGEST_TRIGGER_SECONDS).sum()
    if soon_after_acting > members.height / 2:
        return True
    return not batches_of(members["entered_at"]).any()  # The first batch has the number 0.


def crossover(members: pl.DataFrame) -> Iterator[Finding]:
    """Find labels that seem to be tests of their own, and people who got a second arm."""
    crossed = members.filter("has_other_arm")
    labels = _labels_of_separate_tests(members, crossed)
    if len(labels) > 1:
        yield Finding(Fault.SEVERAL_TESTS, names=sorted(labels))
    if crossed.height >= tuning.LEAST_SHARE * members.height:
        yield Finding(Fault.CROSSOVER, people=[crossed.height, members.height])


def _labels_of_separate_tests(members: pl.DataFrame, crossed: pl.DataFrame) -> set[str]:
    """Return the labels that each seem to have had a draw of their own.

    `crossed` are the members who also got another arm. In one test over several emails, people keep
    their arm from each email to the next. In separate tests they are drawn again.
    """
    by_label = (
        members.filter(entered_by=SEND)
        .group_by("label")
        .agg(people=pl.len(), arms=pl.n_unique("arm"))
    )
    is_tested = (pl.col("arms") > 1) & (pl.col("people") >= tuning.LEAST_PEOPLE)
    tested_labels = set(by_label.filter(is_tested)["label"])

    with_two_labels = members.filter("has_other_label").height
    if with_two_labels < tuning.LEAST_PEOPLE:  # Too few got two emails to show that arms are kept.
        return tested_labels
    redrawn = crossed.filter(
        pl.col("other_arms_label").ne_missing(pl.col("label")),
        pl.col("has_other_label"),
        entered_by=SEND,
    )
    if redrawn.height > (1 - tuning.NEARLY_ALL) * with_two_labels:
        return tested_labels | set(redrawn["other_arms_label"])
    return set()


def mailed_holdouts(
    members: pl.DataFrame, received: pl.DataFrame, arms: Sequence[str], shares_moved: bool
) -> Iterator[Finding]:
    """Find mail that reached an arm which was meant to be spared it.

    An arm counts as a holdout if its name says so. So does the control, which is the first arm, if most
    of it entered without a send. `received` has the number of `people` of each `arm` who got each
    `label` within the horizon.
    """
    sizes = dict(members["arm"].value_counts().rows())
    control = arms[0]
    control_by_sends = members.filter(arm=control, entered_by=SEND).height
    for arm in arms:
        if _HOLDOUT_NAME.search(arm):
            mail = _mail_of(arm, received, sizes)
            # A holdout from one flow gets the other mail just as everyone does. But if no label at all
            # was withheld, the holdout has failed, and every label is a leak.
            leaks = mail.filter(pl.col("is_withheld") | ~pl.col("is_withheld").any())
        elif arm == control and control_by_sends < sizes[arm] / 2 and not shares_moved:
            leaks = _mail_of(arm, received, sizes).filter("is_withheld")
        else:
            continue
        leaks = leaks.filter(pl.col("share") >= tuning.LEAST_SHARE)
        if leaks.height:
            leaks = leaks.sort("people", "label", descending=[True, False])
            yield Finding(
                Fault.HOLDOUT_MAILED,
                names=[arm, *leaks["label"]],
                people=[leaks["people"][0], sizes[arm]],
            )


def _mail_of(arm: str, received: pl.DataFrame, sizes: Mapping[str, int]) -> pl.DataFrame:
    """Return a row for each label, with the `people` of this arm who got it and their `share` of the arm.

    `is_withheld` says that a clearly larger share of some other arm got the label.
    """
    is_this_arm = pl.col("arm") == arm
    share_of_arm = pl.col("people") / pl.col("arm").replace_strict(sizes, return_dtype=pl.Int64)
    labels = (
        received.filter(pl.col("arm").is_in(list(sizes)))
        .group_by("label")
        .agg(
            people=pl.col("people").filter(is_this_arm).sum(),
            share=share_of_arm.filter(is_this_arm).sum(),
            largest_other_share=share_of_arm.filter(~is_this_arm).max().fill_null(0),
        )
    )
    share, other_share = pl.col("share"), pl.col("largest_other_share")
    # By Hoeffding's bound, chance alone seldom puts two shares further apart than this.
    margin = np.sqrt(np.log(max(labels.height, 1) / tuning.FALSE_ALARMS) / min(sizes.values()))
    return labels.with_columns(
        is_withheld=(share < tuning.NEARLY_ALL * other_share) & (other_share - share > margin)
    )
