"""`cfo evaluate`: every test that is asked for, and every stream."""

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
class _Draws:
    """What is asked about the draws of cfo, and those of a randomised past."""

    test: StoredTest | None = None
    queries: Queries = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def _has_tests(campaign: Campaign) -> bool:
    return campaign.has_decisions or campaign.config.randomised or bool(campaign.config.experiments)


def can_evaluate(campaign: Campaign) -> bool:
    return _has_tests(campaign) or bool(campaign.config.streams)


def evaluate_campaign(campaign: Campaign, wanted: str | None = None) -> Evaluation:
    """Judge the `wanted` test or, by default, the latest live test, the firm's own and every stream.

    A fault in one of these is an error only if there is nothing else to show.
    """
    require(
        can_evaluate(campaign),
        "No decisions are stored yet. Run `cfo decide` first or, if past sends were drawn at "
        "random, set randomised = true in cfo.toml. A split that you made yourself goes under "
        "[experiments], and your campaigns and flows under [streams]. `--algo audit` tests the drip "
        "that you have.",
    )
    names, tests = (
        campaign.config.streams,
        [*campaign.config.experiments, *(t.name for t in campaign.tests)],
    )
    is_a_stream = wanted in names and wanted not in tests
    if not names or (wanted and not is_a_stream):
        return _judge_tests(campaign, wanted)
    doubts = list(campaign.logs.ingested.lasting_doubts)
    result = replace(live_test.without_a_live_test(campaign), warnings=doubts)
    if _has_tests(campaign) and not wanted:
        try:
            result = _judge_tests(campaign, None)
        except CfoError as fault:
            result = replace(result, warnings=[f"Only the streams are shown. {fault}", *doubts])
    streams = [each for each in measure_streams(campaign) if wanted in (None, each.name)]
    said = [*(text for each in streams for text in each.warnings), *warnings.of_streams(streams)]
    return replace(result, streams=streams, warnings=[*said, *result.warnings])


def _judge_tests(campaign: Campaign, wanted: str | None) -> Evaluation:
    test, names = _chosen(campaign, wanted)
    inputs, faults, blocks = metric_inputs(campaign), dict[str, CfoError](), []
    for name in names:
        try:
            blocks.append(Block.checked(campaign, name))
        except CfoError as fault:
            faults[name] = fault
    draws = _draws(campaign, test, inputs) if test or not wanted else _Draws()
    of_draws, *of_blocks = campaign.ask_each(
        [draws.queries, *(block.queries(campaign, inputs) for block in blocks)]
    )
    experiments: list[ExperimentResult] = []
    for block, answers in zip(blocks, of_blocks, strict=True):
        try:
            experiments += judge_block(campaign, block, answers)
        except CfoError as fault:
            faults[block.name] = fault
    if faults and not experiments and not draws.queries:
        raise next(iter(faults.values()))
    if wanted and names and wanted not in names:
        experiments = [_named(experiments, wanted)]
    result = _of_draws(campaign, draws, of_draws)
    said = [
        *result.warnings,
        *(f"The experiment {name} is left out. {fault}" for name, fault in faults.items()),
        *warnings.of_experiments(experiments),
        *campaign.logs.ingested.lasting_doubts,
    ]
    return replace(
        result,
        warnings=list(dict.fromkeys(said)),
        experiments=experiments,
        tests=[ListedTest(t.name, t.algo, t.first_date, t.last_date) for t in campaign.tests],
    )


def _chosen(campaign: Campaign, wanted: str | None) -> tuple[StoredTest | None, list[str]]:
    """Return the live test to judge, and the names of the blocks of [experiments]."""
    tests, blocks = {test.name: test for test in campaign.tests}, campaign.config.experiments
    if wanted is None:
        return next(reversed(tests.values()), None), list(blocks)
    if wanted in tests:
        return tests[wanted], []
    owners = [name for name in blocks if wanted == name or wanted.startswith(f"{name}/")]
    known = [*tests, *blocks, *campaign.config.streams]
    require(owners, f"--test {quoted(wanted)} names no test. {suggest(wanted, known)}")
    return None, owners[:1]


def _named(experiments: list[ExperimentResult], name: str) -> ExperimentResult:
    """Pick one test of a block with per_label. Its verdict still allows for all the others."""
    found = {each.name: each for each in experiments}
    require(name in found, f"--test {quoted(name)} names no test. {suggest(name, found)}")
    return found[name]


def _draws(campaign: Campaign, test: StoredTest | None, inputs: Mapping[str, Any]) -> _Draws:
    past, said = email_draws.past_sending(campaign)
    if test is None and past.is_empty():
        return _Draws(warnings=said)
    given = {**inputs, "subjects": sql.select("drawn_subjects"), "randomised": not past.is_empty()}
    queries = {**frame_queries(campaign, given), **email_draws.draw_queries(campaign, given, past)}
    if test is None:
        return _Draws(None, queries, said)
    queries |= live_test.member_queries(campaign, given, test)
    return _Draws(live_test.as_judged(campaign, test), queries, said)


def _of_draws(campaign: Campaign, draws: _Draws, answers: Answers) -> Evaluation:
    """Return the live test's figures, and each email's."""
    result = live_test.without_a_live_test(campaign)
    if not draws.queries:
        unknown = [MetricEffect(name, None) for name in campaign.metrics]
        emails = [
            EmailEffect(name, None, 0, metrics=unknown) for name in campaign.logs.funnel.types
        ]
        return replace(result, emails=emails, warnings=draws.warnings)
    frames = Frames.of(campaign, answers)
    if draws.test:
        result = live_test.judge_live_test(campaign, draws.test, answers, frames)
    # Where a reward is a conversion, an email that converts pays.
    metric = result.metric if campaign.config.has_reward or result.metric != CONVERTED else REWARD
    emails = email_draws.email_effects(campaign, answers, frames, metric)
    skipped = int(answers["measuring/draws"]["skipped"].sum())
    worth = email_draws.worth_of_metric(campaign, answers, frames, metric)
    of_emails = warnings.of_emails(campaign, emails, metric, skipped, worth)
    return replace(result, emails=emails, warnings=[*result.warnings, *draws.warnings, *of_emails])
