"""Carry out `cfo evaluate`: judge the tests that are asked for, and measure the streams.

There are four kinds of evidence, and this file gathers them into one `Evaluation`:

    a live test    cfo drew people into groups                         measuring/live_test.py
    each email     its sends were drawn at random, by cfo or earlier   measuring/email_draws.py
    experiments    the firm drew the arms; cfo.toml has a block each   measuring/experiments.py
    streams        sets of the firm's campaigns and flows              programme/measuring.py

Reading the log is the slow step, so the queries of the first three are answered in one pass.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from cfo import sql
from cfo.base.errors import CfoError, quoted, require, suggest
from cfo.base.names import CONVERTED, REWARD
from cfo.campaign.campaign import Campaign, Queries
from cfo.campaign.measuring import email_draws, live_test, warnings
from cfo.campaign.measuring.experiments import Block, judge_block
from cfo.campaign.measuring.frames import Answers, Frames, frame_queries, metric_inputs
from cfo.campaign.programme.measuring import measure_streams
from cfo.evidence.emails import EmailEffect
from cfo.evidence.metrics import MetricEffect
from cfo.evidence.results import Evaluation, ExperimentResult, ListedTest
from cfo.store.ledger import StoredTest


@dataclass
class _DrawQueries:
    """These are the queries about cfo's own draws and a randomised past. There may be none."""

    test: StoredTest | None = None  # the live test to judge
    queries: Queries = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # about whether the past can be used


def _has_tests(campaign: Campaign) -> bool:
    return campaign.has_decisions or campaign.config.randomised or bool(campaign.config.experiments)


def can_evaluate(campaign: Campaign) -> bool:
    return _has_tests(campaign) or bool(campaign.config.streams)


def evaluate_campaign(campaign: Campaign, wanted: str | None = None) -> Evaluation:
    """Judge the test or stream named `wanted`.

    By default, judge the latest live test, every experiment and every stream. A fault in one of these
    becomes a warning, and is an error only if there is nothing else to show.
    """
    require(
        can_evaluate(campaign),
        "No decisions are stored yet. Run `cfo decide` first or, if past sends were drawn at "
        "random, set randomised = true in cfo.toml. A split that you made yourself goes under "
        "[experiments], and your campaigns and flows under [streams]. `--algo audit` tests the drip "
        "that you have.",
    )
    stream_names = campaign.config.streams
    test_names = [*campaign.config.experiments, *(test.name for test in campaign.tests)]
    wants_a_stream = wanted in stream_names and wanted not in test_names
    if not stream_names or (wanted and not wants_a_stream):
        return _judge_tests(campaign, wanted)

    # These are the ingest's warnings about the log, which bear on every figure.
    log_warnings = list(campaign.logs.ingested.lasting_doubts)
    result = replace(live_test.without_a_live_test(campaign), warnings=log_warnings)
    if _has_tests(campaign) and not wanted:
        try:
            result = _judge_tests(campaign, None)
        except CfoError as fault:
            only_streams = f"Only the streams are shown. {fault}"
            result = replace(result, warnings=[only_streams, *log_warnings])
    streams = [stream for stream in measure_streams(campaign) if wanted in (None, stream.name)]
    all_warnings = [
        *(text for stream in streams for text in stream.warnings),
        *warnings.of_streams(streams),
        *result.warnings,
    ]
    return replace(result, streams=streams, warnings=all_warnings)


def _judge_tests(campaign: Campaign, wanted: str | None) -> Evaluation:
    """Judge everything but the streams."""
    test, block_names = _chosen_tests(campaign, wanted)
    inputs = metric_inputs(campaign)
    faults: dict[str, CfoError] = {}  # by the name of the block
    blocks = []
    for name in block_names:
        try:
            blocks.append(Block.checked(campaign, name))
        except CfoError as fault:
            faults[name] = fault

    draws = _draw_queries(campaign, test, inputs) if test or not wanted else _DrawQueries()
    answers_on_draws, *answers_on_blocks = campaign.ask_each(
        [draws.queries, *(block.queries(campaign, inputs) for block in blocks)]
    )

    experiments: list[ExperimentResult] = []
    for block, answers in zip(blocks, answers_on_blocks, strict=True):
        try:
            experiments += judge_block(campaign, block, answers)
        except CfoError as fault:
            faults[block.name] = fault
    if faults and not experiments and not draws.queries:
        raise next(iter(faults.values()))
    if wanted and block_names and wanted not in block_names:  # It has the form BLOCK/LABEL.
        experiments = [_experiment_named(experiments, wanted)]

    result = _judge_draws(campaign, draws, answers_on_draws)
    all_warnings = [
        *result.warnings,
        *(f"The experiment {name} is left out. {fault}" for name, fault in faults.items()),
        *warnings.of_experiments(experiments),
        *campaign.logs.ingested.lasting_doubts,
    ]
    return replace(
        result,
        warnings=list(dict.fromkeys(all_warnings)),
        experiments=experiments,
        tests=[
            ListedTest(stored.name, stored.algo, stored.first_date, stored.last_date)
            for stored in campaign.tests
        ],
    )


def _chosen_tests(campaign: Campaign, wanted: str | None) -> tuple[StoredTest | None, list[str]]:
    """Return the live test to judge, and the names of the blocks of [experiments] to judge."""
    live_tests = {test.name: test for test in campaign.tests}
    blocks = campaign.config.experiments
    if wanted is None:
        latest = next(reversed(live_tests.values()), None)
        return latest, list(blocks)
    if wanted in live_tests:
        return live_tests[wanted], []
    # A block with per_label has a test for each label, which is named BLOCK/LABEL.
    matching_blocks = [name for name in blocks if wanted == name or wanted.startswith(f"{name}/")]
    all_names = [*live_tests, *blocks, *campaign.config.streams]
    require(matching_blocks, f"--test {quoted(wanted)} names no test. {suggest(wanted, all_names)}")
    return None, matching_blocks[:1]


def _experiment_named(experiments: list[ExperimentResult], name: str) -> ExperimentResult:
    """Pick one test of a block with per_label. Its verdict still allows for all the others."""
    by_name = {experiment.name: experiment for experiment in experiments}
    require(name in by_name, f"--test {quoted(name)} names no test. {suggest(name, by_name)}")
    return by_name[name]


def _draw_queries(
    campaign: Campaign, test: StoredTest | None, inputs: Mapping[str, Any]
) -> _DrawQueries:
    """Return the queries that the live test and each email's effect need. `inputs` are `metric_inputs`."""
    # `past` is empty unless sends that cfo did not decide can be taken as randomised.
    past, past_warnings = email_draws.past_sending(campaign)
    if test is None and past.is_empty():
        return _DrawQueries(warnings=past_warnings)
    given = {**inputs, "subjects": sql.select("drawn_subjects"), "randomised": not past.is_empty()}
    queries = {**frame_queries(campaign, given), **email_draws.draw_queries(campaign, given, past)}
    if test is not None:
        queries |= live_test.member_queries(campaign, given, test)
        test = live_test.with_size_and_metric(campaign, test)
    return _DrawQueries(test=test, queries=queries, warnings=past_warnings)


def _judge_draws(campaign: Campaign, draws: _DrawQueries, answers: Answers) -> Evaluation:
    """Return an evaluation with the live test's figures and each email's effects."""
    result = live_test.without_a_live_test(campaign)
    if not draws.queries:
        unknown = [MetricEffect(name, None) for name in campaign.metrics]
        emails = [
            EmailEffect(type=name, effect=None, sends=0, metrics=unknown)
            for name in campaign.logs.funnel.types
        ]
        return replace(result, emails=emails, warnings=draws.warnings)

    frames = Frames.of(campaign, answers)
    if draws.test:
        result = live_test.judge_live_test(campaign, draws.test, answers, frames)
    metric = result.metric
    if metric == CONVERTED and not campaign.config.has_reward:
        # With no [reward], the reward is the conversion itself, so an email that converts "pays".
        metric = REWARD
    emails = email_draws.email_effects(campaign, answers, frames, metric)
    email_warnings = warnings.of_emails(
        campaign,
        emails,
        metric,
        skipped=int(answers["measuring/draws"]["skipped"].sum()),
        worth=email_draws.worth_of_metric(campaign, answers, frames, metric),
    )
    all_warnings = [*result.warnings, *draws.warnings, *email_warnings]
    return replace(result, emails=emails, warnings=all_warnings)
