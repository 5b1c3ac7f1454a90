"""Write the text of the cfo.toml that `cfo init` proposes.

It says how to read the files (the *draft*, from etl/read/proposals), and what they show of the
firm's mail (the *survey*, from survey.py). A *funnel* is the mail to new sign-ups that cfo may
choose, and a *stream* is a group of campaigns or flows that stays in the firm's mailer.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cfo.base import tuning
from cfo.base.settings.values import toml
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.meaning.type_names import (
    LABEL_SEPARATOR,
    MOST_TYPES_UNASKED,
    own_type,
    types_block,
)
from cfo.etl.starter import splits
from cfo.etl.starter.habits import Habits
from cfo.etl.starter.patterns import first_tag, stem_pattern
from cfo.etl.starter.streams import DRIP, ProposedStream, signals_of, streams_text
from cfo.etl.starter.survey import Survey, survey_of
from cfo.etl.starter.warehouse import Warehouse
from cfo.mdp.funnel import OTHER
from cfo.mdp.history import MOST_TYPES

_LEAST_WINDOW = 90  # days in which every order counts, where buyers order again
_MOST_TAGS_SHOWN = 60
_NO_DRIP = """\
# No drip was found. If you have one, write it here by day from the sign-up.
# [schedules.drip]
# 1 = "welcome"
"""
_MORE_RULES = """\
# when.TYPE = "not SIGNAL"  # that email goes only while this holds
# always = { 1 = "TYPE" }   # an email that everyone must get, by day
"""
_DELIVERY = """\
# For `cfo holdouts` and `cfo run`. Try either first with --dry-run.
# [delivery]
# mailer = "klaviyo"  # or "webhook", "customerio", "braze", "sendgrid"
# key = "$MAILER_KEY"  # an environment variable
"""
_OWN_HOUR = """# at = "09:00"  # the person's own time, on days after the first\n"""


def starter_config(
    folder: Path, files: Sequence[Origin], warehouse: Warehouse | None = None
) -> str:
    """Return the text of a cfo.toml for these files or, if they are copies of its tables, for `warehouse`."""
    draft, survey = survey_of(folder, files, warehouse.settings if warehouse else {})
    habits, streams = survey.habits, survey.streams
    has_funnel = bool(habits.flow or not streams)
    if has_funnel and not habits.flow:
        # The survey found no mail to choose from, so all labels are offered for the user to sort out.
        habits = Habits(flow=sorted({first_tag(label) for label in draft.labels}))
    uses_paths = has_funnel or bool(survey.experiments)
    type_names = _type_names(habits)
    # A column that holds a test's arm is no attribute of a person.
    attributes = [name for name in draft.campaign.attributes if not splits.arm_columns([name])]
    campaign = replace(draft.campaign, attributes=attributes)

    # In TOML, these keys must stand above every [section].
    place = "database" if warehouse else "folder"
    top = f"# How cfo reads this {place}. Fill in or delete the lines that start with #.\n"
    if uses_paths:
        top += f"horizon = {survey.horizon.days:<7} # {survey.horizon.comment}\n"
    top += (
        'timezone = "UTC"  # whose calendar days they are, and the zone of times with no offset\n'
    )
    if habits.flow and not habits.drip:
        top += "# randomised = true  # only if each day's past email was drawn at random\n"
    top += _other_mail(habits, streams, draft.labels) + campaign.top(signals_of(streams))

    sections = [top, campaign.reward(_window(survey) if uses_paths else "")]
    if type_names:
        sections.append(_types(type_names, habits, draft.labels))
    sections += draft.tables or draft.sources
    if warehouse and warehouse.passed_over:
        sections.append(_passed_over(warehouse.passed_over))
    sections.append(survey.experiments)
    if streams:
        sections.append(streams_text(streams))
    output = f"database = {toml(warehouse.variable)}  # where --table writes\n" if warehouse else ""
    if has_funnel:
        sections += [_schedule(type_names, habits), _live(type_names, habits, output)]
        sections.append(_DELIVERY + _OWN_HOUR)
    else:
        if output:
            sections.append(f"[live]\n{output}")
        sections.append(_DELIVERY)
    return "\n".join(filter(None, sections))


def _type_names(habits: Habits) -> list[str]:
    """Return the email types to propose: those of the drip, and then the others by their sends."""
    names = dict.fromkeys(map(own_type, [*habits.drip.values(), *habits.flow]))
    return [name for name in names if name != OTHER][:MOST_TYPES]


def _passed_over(tables: list[str]) -> str:

    return (
        f"# These tables name people, and are not read, since cfo does not know their rows: {toml(tables)}\n"
        "# If one holds opt-outs, orders or signals, add a [[sources]] block for it.\n"
    )


def _window(survey: Survey) -> str:
    """Return the line of [reward] that makes every order count, if many buyers order again."""
    if survey.repeat_share is None:
        return ""
    days = max(_LEAST_WINDOW, survey.horizon.days)
    return (
        f"window = {days:<7} # every order of so many days counts, since "
        f"{survey.repeat_share:.0%} of your buyers order again\n"
    )


def _other_mail(habits: Habits, streams: Sequence[ProposedStream], labels: set[str]) -> str:
    """Return the keys `background` and `transactional`, for the mail that cfo never sends."""
    text = ""
    stream_patterns = {pattern for each in streams if each.name != DRIP for pattern in each.labels}
    background = sorted(stream_patterns - {"*"})
    if habits.flow and background:
        text += "\n# Campaigns and flows, which cfo never sends. Any stream's mail with no type is so.\n"
        text += f"background = {toml(background)}\n"
    if habits.transactional:
        others = [label for label in labels if first_tag(label) not in habits.transactional]
        patterns = {stem_pattern(label, others) for label in habits.transactional}
        text += "\n# These look like receipts and notices, not marketing.\n"
        text += f"transactional = {toml(sorted(patterns))}\n"
    return text


def _types(names: list[str], habits: Habits, labels: set[str]) -> str:
    """Return the section [types]. It is commented out if it is only a guess among many labels."""
    advice = (
        '# The emails that cfo may send. Give related ones one type; patterns like "promo*" work.\n'
    )
    tag_lists = [label.split(LABEL_SEPARATOR) for label in labels if LABEL_SEPARATOR in label]
    tags = sorted({tag for each in tag_lists if each[0].strip() in habits.flow for tag in each})
    if tags:
        shown = toml(tags[:_MOST_TAGS_SHOWN])
        advice += f"# Only each email's first tag is below. Any may match: {shown}\n"
    block = types_block(names, habits.flow)
    was_surveyed = bool(habits.repeats)
    if not was_surveyed and len(names) > MOST_TYPES_UNASKED:
        block = "# " + block.replace("\n", "\n# ")
    return f"{advice}{block}\n"


def _drip(names: list[str], habits: Habits) -> dict[int, str]:
    """Return the type of each day's email in the firm's drip, for the types that are proposed."""
    return {day: own_type(label) for day, label in habits.drip.items() if own_type(label) in names}


def _schedule(names: list[str], habits: Habits) -> str:
    """Return the section [schedules.drip]."""
    drip = _drip(names, habits)
    if not drip:
        return _NO_DRIP
    text = "# Your present drip, as the log shows it. cfo starts from it, and tests against it.\n"
    text += "[schedules.drip]\n"
    for day, name in drip.items():
        text += f"{day} = {toml(name)}"
        reach = habits.reach[day]
        if reach < tuning.NEARLY_ALL:
            text += f"  # Only {reach:.0%} got it. If a filter chose them, add when.{name} under [live]."
        text += "\n"
    return text


def _live(names: list[str], habits: Habits, output: str) -> str:
    """Return the section [live]. `output` is its line for a database, if there is one."""
    text = f"[live]\n{output}"
    text += 'schedule = "drip"\n' if _drip(names, habits) else '# schedule = "drip"\n'
    text += "random = 0  # the share who get any email on any day, which helps cfo learn\n"
    if cap := _max_per_type(names, habits):
        text += f"max_per_type = {cap}  # as often as people get each email now\n"
    return text + _MORE_RULES


def _max_per_type(names: list[str], habits: Habits) -> str:
    """Return how often people get each type, as one number if that fits all, or "" if unknown."""
    repeats = dict.fromkeys(names, 0)
    for label, times in habits.repeats.items():
        if own_type(label) in names:
            repeats[own_type(label)] += times
    if len(set(repeats.values())) > 1:
        pairs = (f"{name if name.isascii() else toml(name)} = {n}" for name, n in repeats.items())
        return f"{{ {', '.join(pairs)} }}"
    times = max(repeats.values(), default=0)
    return str(times) if times else ""
