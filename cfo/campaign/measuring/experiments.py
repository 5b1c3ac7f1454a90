"""The splits that a firm made itself: which tests a block of [experiments] holds, and how each came out."""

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
    numbered,
)
from cfo.campaign.measuring.words import arm_words
from cfo.etl.starter.splits import CONTROL_NAME
from cfo.evidence.checks import HARMLESS
from cfo.evidence.comparison import Comparison, Design, compare, with_false_discovery_rate
from cfo.evidence.metrics import MetricEffect
from cfo.evidence.results import Arm, ArmLift, ExperimentResult

_MOST_ARMS = 20


@dataclass(frozen=True)
class Block:
    """A block of [experiments], with the key by which the log knows each arm that it names."""

    name: str
    split: Experiment
    keys: dict[str | None, str]

    @property
    def place(self) -> str:
        return f"[experiments.{self.name}]"

    @classmethod
    def checked(cls, campaign: Campaign, name: str) -> "Block":
        """Raise `CfoError` for any fault that shows without reading the log."""
        split = campaign.config.experiments[name]
        named = [*filter(None, [split.control]), *split.arms, *split.shares]
        block = cls(name, split, dict(campaign.store.sql.run("measuring/arm_keys", names=named)))
        place, metric = block.place, split.metric or REWARD
        require(
            split.arm in campaign.logs.config.extra_columns,
            f"{place} in cfo.toml names a column that has not been read. Run `cfo ingest` first.",
        )
        require(
            split.control is not None or split.per_label,
            f'{place} in cfo.toml has no control. Add control = "NAME", or per_label = true.',
        )
        require(
            metric in campaign.metrics,
            f"metric {quoted(metric)} under {place} is no metric or signal. "
            f"{suggest(metric, campaign.metrics)}",
        )
        for key, names in (("arms", split.arms), ("shares", split.shares)):
            require(
                not (names and split.control)
                or block.keys[split.control] in map(block.keys.get, names),
                f"{key} under {place} lacks the control, {quoted(split.control)}. Add it.",
            )
        return block

    def queries(self, campaign: Campaign, inputs: Mapping[str, Any]) -> Queries:
        """`inputs` are `metric_inputs`."""
        given = {
            **inputs,
            "arm_words": arm_words(campaign.logs),
            "arm_column": self.split.arm,
            "arms": [self.keys[name] for name in self.split.arms],
            "per_label": self.split.per_label,
            "subjects": sql.select("arm_subjects"),
            "tested_labels": sql.select("arm_labels"),
        }
        return {
            "measuring/arms": given,
            "measuring/received": given,
            **frame_queries(campaign, given),
        }


@dataclass(frozen=True)
class _Test:
    """One test of a block, with each arm under its commonest spelling."""

    label: str | None
    members: pl.DataFrame
    spellings: dict[str, str]  # by key, the control first
    notices: list[str]


def judge_block(campaign: Campaign, block: Block, answers: Answers) -> list[ExperimentResult]:
    """`answers` are to the block's queries. Raise `CfoError` if the log has no test that fits it."""
    members = numbered(answers["measuring/arms"]).sort("test", "consumer_id")
    members = members.with_columns(days_followed_until(campaign.logs.orders_known_until))
    tests = _tests_in(campaign, block, members)
    frames = Frames.of(campaign, answers, unused=[block.split.arm])
    received = answers["measuring/received"].group_by("arm", "label").agg(pl.sum("people"))
    compared = [_compared(campaign, block, test, frames, received) for test in tests]
    if block.split.per_label:
        compared = with_false_discovery_rate(compared)
    return [_result(campaign, block, *each) for each in zip(tests, compared, strict=True)]


def _nobody_has_an_arm(campaign: Campaign, block: Block) -> str:
    split = block.split
    headers = sorted({name for load in campaign.logs.loads for name in load.columns or ()})
    if split.arm not in headers:
        mend = suggest(split.arm, headers)
    elif split.arms:
        mend = "Check the names under arms."
    elif split.per_label:
        mend = "If the arms are on other rows, remove per_label."
    else:
        mend = "Export each person's arm on one of those rows."
    return (
        f"No {'send' if split.per_label else 'sign-up, send or event of your own'} has "
        f"{'one of the arms' if split.arms else 'a value'} in the column {quoted(split.arm)}, which "
        f"{block.place} names. {mend}"
    )


def _tests_in(campaign: Campaign, block: Block, members: pl.DataFrame) -> list[_Test]:
    split, place = block.split, block.place
    if members.is_empty():
        raise CfoError(_nobody_has_an_arm(campaign, block))
    if not split.per_label:
        return [_test(block, None, members)]
    several = members.filter(pl.col("arm").n_unique().over("test") > 1)
    require(
        several.height,
        f"No label has two arms in the column {quoted(split.arm)}, so per_label under {place} finds no "
        "test. If each arm has a label of its own, remove that setting.",
    )
    by_label = several.sort(pl.min("entered_at").over("test"), maintain_order=True)
    return [_test(block, rows["test"][0], rows) for rows in by_label.partition_by("test")]


def _test(block: Block, label: str | None, members: pl.DataFrame) -> _Test:
    split, place = block.split, block.place
    counts = (
        members.group_by("arm", "spelled").len().sort("len", "spelled", descending=[True, False])
    )
    usual = counts.unique("arm", keep="first", maintain_order=True).sort("spelled")
    spellings: dict[str, str] = dict(usual.select("arm", "spelled").rows())
    require(
        len(spellings) <= _MOST_ARMS,
        f"The column {quoted(split.arm)} has {len(spellings):,} values"
        f"{f' under {quoted(label)}' if label else ''}, too many for one test. Under {place}, list those "
        "of this test as arms = [...], or set per_label = true if each email has arms of its own.",
    )
    control = block.keys.get(split.control)
    if split.per_label and control not in spellings:
        named = [key for key, name in spellings.items() if CONTROL_NAME.search(name)]
        control = [*named, *spellings][0]
    require(
        control in spellings and len(spellings) > 1,
        f"{place} needs people in its control, {quoted(split.control)}, and in another arm. The log has "
        f"{listing(map(quoted, spellings.values()), _MOST_ARMS)}. A holdout gets no sends, so put "
        "everyone's arm on their sign-up, or on an event of its own at the moment of the draw.",
    )
    assert control is not None
    unnamed = [name for key, name in spellings.items() if key not in block.keys.values()]
    notices = warnings.of_spelling(counts.filter(pl.col("arm").is_duplicated())["spelled"], unnamed)
    members = members.with_columns(pl.col("arm").replace_strict(spellings))
    return _Test(label, members, {control: spellings[control]} | spellings, notices)


def _compared(
    campaign: Campaign, block: Block, test: _Test, frames: Frames, received: pl.DataFrame
) -> Comparison:
    control, *others = test.spellings.values()
    shares = {block.keys[name]: share for name, share in block.split.shares.items()}
    design = Design(
        arms=[control, *others],
        pairs=[(arm, control) for arm in others],
        metrics=campaign.metrics,
        metric=block.split.metric or REWARD,
        horizon=campaign.logs.funnel.horizon,
        days=campaign.reward_days,
        followed_days=campaign.followed_days,
        shares={name: shares[key] for key, name in test.spellings.items() if key in shares},
        has_ended=bool((test.members["days_followed"] >= campaign.reward_days).all()),
        error_share=1 / len(others),
    )
    received = received.with_columns(pl.col("arm").replace(test.spellings))
    return compare(test.members, frames.covariates(test.members), frames.outcomes, design, received)


def _result(campaign: Campaign, block: Block, test: _Test, found: Comparison) -> ExperimentResult:
    name = f"{block.name}/{test.label}" if test.label else block.name
    control, metric = next(iter(test.spellings.values())), block.split.metric or REWARD
    lifts = [
        ArmLift(
            arm,
            contrast.effect(REWARD),
            contrast.verdict,
            contrast.curve,
            contrast.persistence,
            plain=contrast.plain.get(REWARD),
            metrics=contrast.metrics,
        )
        for (arm, _), contrast in found.contrasts.items()
    ]
    effects = {lift.arm: lift.metrics for lift in lifts}
    effects[control] = [MetricEffect(each, None) for each in campaign.metrics]
    arms = [
        Arm(
            arm,
            sums.consumers,
            sums.estimate(),
            found.sizes[arm] - sums.consumers,
            metrics=effects[arm],
            mean=found.sums[metric][arm].estimate(),
        )
        for arm, sums in found.sums[REWARD].items()
    ]
    result = ExperimentResult(
        name,
        control,
        arms,
        lifts,
        warnings=[],
        is_sound=all(each.fault in HARMLESS for each in found.findings),
        metric=metric,
        label=test.label,
    )
    doubts = [
        *test.notices,
        *(warnings.of_own_split(each, block.split, control) for each in found.findings),
    ]
    said = [warnings.in_experiment(name, doubt) for doubt in doubts]
    return replace(result, warnings=[*said, *warnings.of_arms(campaign, result)])
