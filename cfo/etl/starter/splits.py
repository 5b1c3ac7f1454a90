"""Find the tests that a firm ran itself, and write a block of [experiments] for each.

An *arm* is the variant of a test that a person was given. Columns of arms are recognised by their
usual names. A column can hold one test, several tests that cannot be told apart, or one test for
each email's label. `cfo init` calls this through survey.py.
"""

import re
from collections.abc import Iterable

import polars as pl

from cfo.base import tuning
from cfo.base.files.delimited import plain_name
from cfo.base.settings.values import identifier, toml
from cfo.etl.read.meaning.column_names import column_named

# These are the keys under which Klaviyo, Braze, SendGrid and Customer.io log an arm. Their records
# have no header that would show which keys there are, so all of these are tried.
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
# An arm with such a name is likely to be the control.
CONTROL_NAME = re.compile(
    r"(?i)control|hold.?out|no.?e?mail|baseline|original|^none$|^(no|without)[ _-]"
)
_MOST_ARMS = 6  # A column with more values is unlikely to be a single test.


def arm_columns(headers: Iterable[str]) -> list[str]:
    """Return the headers that sound like a column of arms."""
    return [name for name in headers if _ARM.fullmatch(plain_name(name.rpartition(".")[2]))]


def settings_that_keep(columns: Iterable[str]) -> str:
    """Return settings that make a trial ingest keep these columns, by calling each an experiment."""
    return "".join(
        f'[experiments.t{number}]\narm = {toml(c)}\ncontrol = ""\n'
        for number, c in enumerate(columns)
    )


def proposed_experiments(values: pl.DataFrame) -> str:
    """Return a block for each column that holds a test.

    `values` has the results of sql/days/arm_values.sql for all parts of the log.
    """
    sizes = (
        values.group_by("name", "arm", "label")
        .agg(pl.sum("people"))
        .filter(pl.col("people") >= tuning.LEAST_PEOPLE)
    )
    blocks = {}
    for (name,), rows in sizes.sort("name", "arm").partition_by("name", as_dict=True).items():
        column = str(name)
        # A null arm marks the column's total, and a null label an arm's total.
        people = int(rows.filter(pl.col("arm").is_null())["people"].sum())
        arms = rows.drop_nulls("arm").filter(pl.col("label").is_null())
        # These are the arms of each label that went out in several versions.
        label_arms = rows.filter(pl.col("label") != "").filter(pl.len().over("label") > 1)
        n_labels = label_arms["label"].n_unique()
        # In a single test, nobody has two arms.
        is_one_test = arms.height <= _MOST_ARMS and _are_distinct(arms, people)
        labels_have_own_people = n_labels > 1 and _are_distinct(label_arms, people)
        if labels_have_own_people or (label_arms.height and not is_one_test):
            blocks[identifier(column)] = _block_per_label(column, n_labels)
        elif arms.height > 1:
            blocks[identifier(column)] = _block(column, arms, is_one_test)
    return "\n".join(blocks.values())


def action_columns(headers: Iterable[str], has_records: bool) -> list[str]:
    """Return the columns of an action and of its parent, if the logs may have both."""
    names = list(headers)
    if has_records:  # A provider's records may have any key.
        names += [ACTION, PARENT]
    action, parent = column_named(names, ACTION), column_named(names, PARENT)
    return [action, parent] if action and parent else []


def proposed_action_tests(column: str, variants: pl.DataFrame) -> str:
    """Return a block for each of Customer.io's actions that has several variants.

    `variants` has the results of sql/days/action_variants.sql for all parts of the log.
    """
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


def _are_distinct(groups: pl.DataFrame, people: int) -> bool:
    """Return whether hardly anyone is in two of these groups, which have `people` in all."""
    return people >= tuning.NEARLY_ALL * int(groups["people"].sum())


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
    """Return the block for a column of arms. It is commented out unless they are of one test."""
    arms = sizes.top_k(_MOST_ARMS, by=["people", "arm"]).sort("arm")["arm"].to_list()
    controls = [arm for arm in arms if _sounds_like_control(column, arm)]
    if controls:
        control = f"control = {toml(controls[0])}"
    else:
        control = f"control = {toml(arms[0])}  # a guess, among {toml(arms)}"
    lines = [*_heading(column), control]
    if is_one_test:
        intro = "# A test of your own, if people were drawn at random. `cfo evaluate` judges it."
        return "\n".join([intro, *lines, ""])
    intro = f"# {sizes.height} variations, most likely of several tests. List those of one to have it judged."
    return "\n".join([intro, *(f"# {line}" for line in (*lines, f"arms = {toml(arms)}")), ""])


def _sounds_like_control(column: str, arm: str) -> bool:
    """Return whether the arm is named like a control, or is a yes in a column such as `holdout`."""
    is_yes = arm.lower() in ("true", "1", "yes")
    return bool(CONTROL_NAME.search(column if is_yes else arm))
