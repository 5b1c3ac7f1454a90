"""The firm's own tests, found by the usual names of a column of arms."""

import re
from collections.abc import Iterable

import polars as pl

from cfo.base import tuning
from cfo.base.files.delimited import plain_name
from cfo.base.settings.values import identifier, toml
from cfo.etl.read.meaning.column_names import column_named

# Of Klaviyo, Braze, SendGrid and Customer.io, whose records can hold any key.
PROVIDERS_ARMS = (
    *("$variation", "_variation", "canvas_variation_name", "message_variation_name"),
    *("marketing_campaign_version", "marketing_campaign_split_id", "content_id"),
)
# In a campaign of Customer.io, the variants of one email are actions under one parent.
ACTION, PARENT = "action_id", "parent_action_id"
_ARM = re.compile(
    r"(property|ab|test|experiment|email|message|canvas)*(variation|variant|arm)(name|id)?"
    r"|(ab|abtest|test|experiment|treatment|holdout)(group|bucket|cell)|abtest|treatment|holdout"
    r"|incontrolgroup|marketingcampaign(version|splitid)|contentid"
)
CONTROL_NAME = re.compile(
    r"(?i)control|hold.?out|no.?e?mail|baseline|original|^none$|^(no|without)[ _-]"
)
_MOST_ARMS = 6


def arm_columns(headers: Iterable[str]) -> list[str]:
    return [name for name in headers if _ARM.fullmatch(plain_name(name.rpartition(".")[2]))]


def asking_for(columns: Iterable[str]) -> str:
    """Settings with which a trial ingest keeps these columns."""
    return "".join(
        f'[experiments.t{at}]\narm = {toml(c)}\ncontrol = ""\n' for at, c in enumerate(columns)
    )


def proposed_experiments(values: pl.DataFrame) -> str:
    """`values` is sql/days/arm_values.sql, from every part of the log."""
    sizes = (
        values.group_by("name", "arm", "label")
        .agg(pl.sum("people"))
        .filter(pl.col("people") >= tuning.LEAST_PEOPLE)
    )
    blocks = {}
    for (column,), own in sizes.sort("name", "arm").partition_by("name", as_dict=True).items():
        people = int(own.filter(pl.col("arm").is_null())["people"].sum())
        arms = own.drop_nulls("arm").filter(pl.col("label").is_null())
        tested = own.filter(pl.col("label") != "").filter(pl.len().over("label") > 1)
        # In one test, nobody has two arms.
        is_one = arms.height <= _MOST_ARMS and _are_distinct(arms, people)
        has_own_people = tested["label"].n_unique() > 1 and _are_distinct(tested, people)
        if has_own_people or (tested.height and not is_one):
            blocks[identifier(str(column))] = _block_per_label(
                str(column), tested["label"].n_unique()
            )
        elif arms.height > 1:
            blocks[identifier(str(column))] = _block(str(column), arms, is_one)
    return "\n".join(blocks.values())


def action_columns(headers: Iterable[str], has_records: bool) -> list[str]:
    """Return the columns of an action and of its parent, if the logs may have both."""
    names = [*headers, *([ACTION, PARENT] if has_records else [])]
    found = [column_named(names, name) for name in (ACTION, PARENT)]
    return list(filter(None, found)) if all(found) else []


def proposed_action_tests(column: str, variants: pl.DataFrame) -> str:
    """`variants` is sql/days/action_variants.sql, from every part of the log."""
    sizes = variants.group_by("parent", "arm").agg(pl.sum("people")).sort("parent", "arm")
    sizes = sizes.filter(pl.col("people") >= tuning.LEAST_PEOPLE).filter(
        pl.len().over("parent") > 1
    )
    blocks = []
    for parent, arms in sizes.group_by("parent", maintain_order=True).agg("arm").iter_rows():
        lines = [
            f"# The variants of your action {toml(parent)}, if people were drawn at random.",
            *_heading(column, f"action {parent}"),
            f"arms = {toml(arms)}",
            f"control = {toml(parent if parent in arms else arms[0])}  # a guess",
        ]
        blocks.append("\n".join([*lines, ""]))
    return "\n".join(blocks)


def _are_distinct(cells: pl.DataFrame, people: int) -> bool:
    """Return whether hardly any of so many people are in two of these cells."""
    return people >= tuning.NEARLY_ALL * int(cells["people"].sum())


def _heading(column: str, title: str = "") -> list[str]:
    name = identifier(title or column)
    name = name if name.isascii() else toml(name)
    return [f"[experiments.{name}]", f"arm = {toml(column)}"]


def _block_per_label(column: str, labels: int) -> str:
    lines = [
        f"# {labels} of your emails went out in several versions. `cfo evaluate` judges each as a test.",
        *_heading(column),
        "per_label = true",
        '# metric = "clicked"  # for subject lines; by default the reward',
    ]
    return "\n".join([*lines, ""])


def _block(column: str, sizes: pl.DataFrame, is_one_test: bool) -> str:
    arms = sizes.top_k(_MOST_ARMS, by=["people", "arm"]).sort("arm")["arm"].to_list()
    named = [
        arm
        for arm in arms
        if CONTROL_NAME.search(column if arm.lower() in ("true", "1", "yes") else arm)
    ]
    lines = [
        *_heading(column),
        f"control = {toml((named or arms)[0])}" + f"  # a guess, among {toml(arms)}" * (not named),
    ]
    if is_one_test:
        return "\n".join(
            [
                "# A test of your own, if people were drawn at random. `cfo evaluate` judges it.",
                *lines,
                "",
            ]
        )
    intro = f"# {sizes.height} variations, most likely of several tests. List those of one to have it judged."
    return "\n".join([intro, *(f"# {line}" for line in (*lines, f"arms = {toml(arms)}")), ""])
