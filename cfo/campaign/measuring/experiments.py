"""Judge the tests that a firm randomised itself, such as its mailer's A/B tests.

Each block of [experiments] in cfo.toml names the column of the log that gives a person's arm. A block is
one test or, with `per_label`, one test for each label, which is the name of an email. Spellings of an arm
that differ only in case or spaces share one key, and the arm is shown under its commonest spelling.
sql/measuring/arms.sql finds each test's members, and `compare` does the statistics.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from cfo import sql
from cfo.base.errors import CfoError, listing, quoted, require, suggest
from cfo.base.names import REWARD
from cfo.base.settings.starts import Experiment
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.measuring import warnings
from cfo.campaign.measuring.frames import (
    Answers,
    Frames,
    days_followed_until,
    frame_queries,
    with_person_number,
)
from cfo.campaign.measuring.words import arm_words
from cfo.etl.starter.splits import CONTROL_NAME
from cfo.evidence.checks import HARMLESS
from cfo.evidence.comparison import Comparison, Design, compare, with_false_discovery_rate
from cfo.evidence.metrics import MetricEffect
from cfo.evidence.results import Arm, ArmLift, ExperimentResult

_MOST_ARMS = 20  # A column with more values than this holds several tests, or is no arm at all.


@dataclass(frozen=True)
class Block:
    """This is one block of [experiments] in cfo.toml."""

    name: str
    settings: Experiment
    arm_keys: dict[str | None, str]  # the key of each arm that the settings name

    @property
    def heading(self) -> str:
        """Return the block's heading in cfo.toml, for messages."""
        return f"[experiments.{self.name}]"

    @property
    def metric(self) -> str:
        """Return the metric that the verdicts go by."""
        return self.settings.metric or REWARD

    @classmethod
    def checked(cls, campaign: Campaign, name: str) -> "Block":
        """Return the block of that name. Raise `CfoError` for any fault that shows without the log."""
        settings = campaign.config.experiments[name]
        named_arms = [*filter(None, [settings.control]), *settings.arms, *settings.shares]
        arm_keys = dict(campaign.store.sql.run("measuring/arm_keys", names=named_arms))
        block = cls(name, settings, arm_keys)
        heading = block.heading
        require(
            settings.arm in campaign.logs.config.extra_columns,
            f"{heading} in cfo.toml names a column that has not been read. Run `cfo ingest` first.",
        )
        require(
            settings.control is not None or settings.per_label,
            f'{heading} in cfo.toml has no control. Add control = "NAME", or per_label = true.',
        )
        require(
            block.metric in campaign.metrics,
            f"metric {quoted(block.metric)} under {heading} is no metric or signal. "
            f"{suggest(block.metric, campaign.metrics)}",
        )
        for setting, arms in (("arms", settings.arms), ("shares", settings.shares)):
            if arms and settings.control:
                require(
                    arm_keys[settings.control] in [arm_keys.get(arm) for arm in arms],
                    f"{setting} under {heading} lacks the control, {quoted(settings.control)}. Add it.",
                )
        return block

    def queries(self, campaign: Campaign, inputs: Mapping[str, Any]) -> Queries:
        """Return the queries that `judge_block` needs. `inputs` are from `metric_inputs`."""
        given = {
            **inputs,
            "arm_words": arm_words(campaign.logs),
            "arm_column": self.settings.arm,
            "arms": [self.arm_keys[name] for name in self.settings.arms],
            "per_label": self.settings.per_label,
            "subjects": sql.select("arm_subjects"),
            "tested_labels": sql.select("arm_labels"),
        }
        return {
            "measuring/arms": given,
            "measuring/received": given,
            **frame_queries(campaign, given),
        }


@dataclass(frozen=True, kw_only=True)
class _Test:
    """This is one test of a block."""

    label: str | None  # It is None unless the block has per_label.
    # These are its rows of sql/measuring/arms.sql, with each `arm` changed to its commonest spelling.
    members: pl.DataFrame
    spellings: dict[str, str]  # each arm's commonest spelling by its key, with the control first
    spelling_warnings: list[str]

    @property
    def control(self) -> str:
        return next(iter(self.spellings.values()))


def judge_block(campaign: Campaign, block: Block, answers: Answers) -> list[ExperimentResult]:
    """Return the result of each test of the block, from the answers to its queries.

    Raise `CfoError` if the log has no test that fits the block.
    """
    members = with_person_number(answers["measuring/arms"]).sort("test", "consumer_id")
    members = members.with_columns(days_followed_until(campaign.logs.orders_known_until))
    tests = _tests_in(campaign, block, members)
    # The arm's own column is no covariate. `received` counts the people of each arm who got each email.
    frames = Frames.of(campaign, answers, unused=[block.settings.arm])
    received = answers["measuring/received"].group_by("arm", "label").agg(pl.sum("people"))
    comparisons = [_compare_arms(campaign, block, test, frames, received) for test in tests]
    if block.settings.per_label:  # Among many tests, some would win by chance alone.
        comparisons = with_false_discovery_rate(comparisons)
    return [
        _result(campaign, block, test, comparison)
        for test, comparison in zip(tests, comparisons, strict=True)
    ]


def _nobody_has_an_arm(campaign: Campaign, block: Block) -> str:
    """Return the error message for a block that has no members, with the likeliest remedy."""
    settings = block.settings
    headers = sorted({name for load in campaign.logs.loads for name in load.columns or ()})
    if settings.arm not in headers:
        remedy = suggest(settings.arm, headers)
    elif settings.arms:
        remedy = "Check the names under arms."
    elif settings.per_label:
        remedy = "If the arms are on other rows, remove per_label."
    else:
        remedy = "Export each person's arm on one of those rows."
    row = "send" if settings.per_label else "sign-up, send or event of your own"
    value = "one of the arms" if settings.arms else "a value"
    return (
        f"No {row} has {value} in the column {quoted(settings.arm)}, which {block.heading} names. "
        f"{remedy}"
    )


def _tests_in(campaign: Campaign, block: Block, members: pl.DataFrame) -> list[_Test]:
    """Return the block's tests. With per_label, those are the labels with several arms, oldest first."""
    if members.is_empty():
        raise CfoError(_nobody_has_an_arm(campaign, block))
    if not block.settings.per_label:
        return [_test_of(block, None, members)]
    tested = members.filter(pl.col("arm").n_unique().over("test") > 1)
    require(
        tested.height,
        f"No label has two arms in the column {quoted(block.settings.arm)}, so per_label under "
        f"{block.heading} finds no test. If each arm has a label of its own, remove that setting.",
    )
    oldest_first = tested.sort(pl.min("entered_at").over("test"), maintain_order=True)
    return [_test_of(block, rows["test"][0], rows) for rows in oldest_first.partition_by("test")]


def _test_of(block: Block, label: str | None, members: pl.DataFrame) -> _Test:
    """Choose the spelling of each arm of one test, and find its control.

    In `members`, `arm` is the key and `spelled` is the arm as the log wrote it. Raise `CfoError` if there
    are too many arms, or if the control or every other arm has nobody.
    """
    settings = block.settings
    all_spellings = (
        members.group_by("arm", "spelled").len().sort("len", "spelled", descending=[True, False])
    )
    commonest = all_spellings.unique("arm", keep="first", maintain_order=True).sort("spelled")
    spellings: dict[str, str] = dict(commonest.select("arm", "spelled").rows())
    under_label = f" under {quoted(label)}" if label else ""
    require(
        len(spellings) <= _MOST_ARMS,
        f"The column {quoted(settings.arm)} has {len(spellings):,} values{under_label}, too many for "
        f"one test. Under {block.heading}, list those of this test as arms = [...], or set "
        "per_label = true if each email has arms of its own.",
    )

    control = block.arm_keys.get(settings.control)
    if settings.per_label and control not in spellings:
        # Take an arm whose name says that it is a control, or else the first in the alphabet.
        named_as_control = [key for key, name in spellings.items() if CONTROL_NAME.search(name)]
        control = named_as_control[0] if named_as_control else next(iter(spellings))
    require(
        control in spellings and len(spellings) > 1,
        f"{block.heading} needs people in its control, {quoted(settings.control)}, and in another arm. "
        f"The log has {listing(map(quoted, spellings.values()), _MOST_ARMS)}. A holdout gets no sends, "
        "so put everyone's arm on their sign-up, or on an event of its own at the moment of the draw.",
    )
    assert control is not None

    spelling_warnings = warnings.of_spelling(
        merged=all_spellings.filter(pl.col("arm").is_duplicated())["spelled"],
        unnamed=[name for key, name in spellings.items() if key not in block.arm_keys.values()],
    )
    return _Test(
        label=label,
        members=members.with_columns(pl.col("arm").replace_strict(spellings)),
        spellings={control: spellings[control]} | spellings,
        spelling_warnings=spelling_warnings,
    )


def _compare_arms(
    campaign: Campaign, block: Block, test: _Test, frames: Frames, received: pl.DataFrame
) -> Comparison:
    """Compare each arm of the test with its control."""
    control, *others = test.spellings.values()
    shares = {block.arm_keys[name]: share for name, share in block.settings.shares.items()}
    design = Design(
        arms=[control, *others],
        pairs=[(arm, control) for arm in others],
        metrics=campaign.metrics,
        metric=block.metric,
        horizon=campaign.logs.funnel.horizon,
        outcome_days=campaign.reward_days,
        persistence_days=campaign.followed_days,
        shares={name: shares[key] for key, name in test.spellings.items() if key in shares},
        has_ended=bool((test.members["days_followed"] >= campaign.reward_days).all()),
        alpha_fraction=1 / len(others),  # Bonferroni's correction
    )
    received = received.with_columns(pl.col("arm").replace(test.spellings))
    return compare(test.members, frames.covariates(test.members), frames.outcomes, design, received)


def _result(
    campaign: Campaign, block: Block, test: _Test, comparison: Comparison
) -> ExperimentResult:
    name = f"{block.name}/{test.label}" if test.label else block.name
    lifts = [
        ArmLift(
            arm=arm,
            reward=contrast.effect(REWARD),
            verdict=contrast.verdict,
            curve=contrast.curve,
            persistence=contrast.persistence,
            plain=contrast.plain.get(REWARD),
            metrics=contrast.metrics,
        )
        for (arm, _), contrast in comparison.contrasts.items()
    ]
    effects = {lift.arm: lift.metrics for lift in lifts}
    effects[test.control] = [MetricEffect(metric, None) for metric in campaign.metrics]
    arms = [
        Arm(
            arm=arm,
            consumers=sums.consumers,
            reward=sums.estimate(),
            waiting=comparison.sizes[arm] - sums.consumers,
            metrics=effects[arm],
            mean=comparison.sums[block.metric][arm].estimate(),
        )
        for arm, sums in comparison.sums[REWARD].items()
    ]
    result = ExperimentResult(
        name=name,
        control=test.control,
        arms=arms,
        lifts=lifts,
        warnings=[],
        is_sound=all(finding.fault in HARMLESS for finding in comparison.findings),
        metric=block.metric,
        label=test.label,
    )
    clauses = [
        *test.spelling_warnings,
        *(
            warnings.of_experiment_finding(finding, block.settings, test.control)
            for finding in comparison.findings
        ),
    ]
    check_warnings = [warnings.in_experiment(name, clause) for clause in clauses]
    return replace(result, warnings=[*check_warnings, *warnings.of_arms(campaign, result)])
