"""Word the warnings that go beside the figures of a live test, an experiment or an email.

Some put into words a `Finding`, which is a fault that evidence/checks.py has found in a randomisation.
The others point out what a reader could miss in the effects, such as a rise in unsubscribes. A function
named `of_...` gives the warnings about that thing, and often there are none.

In a *live test*, cfo drew the groups, and the group `learner` gets the emails that cfo chooses. An
*experiment* is a test that the firm randomised itself. A *lift* is what one arm gained over another.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from cfo.base.errors import listing, quoted
from cfo.base.formatting import money, points_range
from cfo.base.names import BETTER, GROUP_NAMES, REWARD, UNSUBSCRIBED, WORSE, group_name
from cfo.base.plurals import plural
from cfo.base.settings.starts import Experiment
from cfo.campaign.campaign import Campaign
from cfo.campaign.measuring.phrases import (
    UNSUBSCRIBES_RISE,
    persistence_in_words,
    signed_money,
)
from cfo.evidence.checks import SEND, SIGNUP, Fault, Finding
from cfo.evidence.curves import Persistence
from cfo.evidence.emails import EmailEffect
from cfo.evidence.metrics import MetricEffect, effect_on, verdict_on
from cfo.evidence.results import ArmLift, ExperimentResult, Lift, StreamResult
from cfo.store.ledger import StoredTest

_LEAST_COMPLIANCE = 0.9  # the share of decisions that must be followed; the warning says "a tenth"
_QUOTES_AND_NUMBERS = re.compile(r"'[^']*'|[\d,.]+")
_ENTER_AT_ONE_STEP = (
    "People who buy in between count in one arm and are missing from the other, so there is no "
    "verdict. Put everyone's arm on one kind of row, at the moment of the draw: their sign-up, or an "
    "event of its own."
)


def of_delivery(sent_share: float | None, rest_share: float | None) -> Iterator[str]:
    """Warn if too few of the decisions to send an email, or of those to send none, were followed."""
    if any(share is not None and share < _LEAST_COMPLIANCE for share in (sent_share, rest_share)):
        yield (
            "Over a tenth of the decisions were not followed, so the lift understates or misstates the "
            "true one. Check the mailer, and that [types] matches what it sends; `cfo forget` discards a "
            "date's list that was never sent."
        )


def of_holdout(mailed: int, mailed_before: int) -> Iterator[str]:
    """Warn of the people of a live test's holdout who were mailed after their draw, or before it."""

    def were_mailed(count: int) -> str:
        return plural(
            count, "consumer of the holdout was mailed", "consumers of the holdout were mailed"
        )

    if mailed:
        yield (
            f"{were_mailed(mailed)}, so it does not show what no email earns. Stop the other sending "
            "to them."
        )
    if mailed_before:
        yield (
            f"{were_mailed(mailed_before)} before cfo first decided for them. For people who were "
            "already in the drip, a lift is only that of the days that remained."
        )


def of_shared_draws(campaign: Campaign, test: StoredTest) -> Iterator[str]:
    """Warn of a test whose draws have no salt, so that another journey's test may have the same groups.

    The salt is what makes a person's draw differ between workspaces. A journey is a drip that starts at
    some other event than the sign-up.
    """
    if not test.salt and campaign.logs.config.journey:
        yield (
            f"The test {test.name} began under an earlier cfo, which drew a person alike in every workspace. "
            "If another journey mails the same people at the same time, the effects of the two are mixed. "
            "Any later test has draws of its own."
        )


def of_live_findings(
    findings: Sequence[Finding], expected_sizes: Mapping[str, float]
) -> Iterator[str]:
    """Word each fault of a live test. `expected_sizes` has the people that each group should have."""
    for finding in findings:
        if finding.fault is Fault.SIZES:
            everyone = sum(finding.people)
            sizes = listing(
                f"{name} {size / everyone:.1%} for {expected_sizes.get(name, 0) / everyone:.1%}"
                for name, size in zip(finding.names, finding.people, strict=True)
                if size or expected_sizes.get(name)
            )
            yield (
                f"The groups' sizes do not match their shares ({sizes}). Some consumers' events are "
                "missing, unless the shares under [live] changed before cfo was upgraded."
            )
        elif finding.fault is Fault.IMBALANCE:
            yield (
                f"The groups differed beforehand in {_covariates(finding)}, by more than chance allows. "
                "Check that no export gives an attribute as it was after the sign-up."
            )
        else:  # Where cfo made the draws, the only other fault is SHARES_MOVED.
            yield (
                "The shares under [live] changed during the test. The lifts allow for that, but the "
                "groups' plain means mix different seasons."
            )


def _covariates(finding: Finding) -> str:
    """List the unbalanced covariates, each once, without the part of its name from the last colon on.

    That part only tells apart the columns of one covariate, as in "earlier spend: basket".
    """
    return listing(dict.fromkeys(name.rpartition(": ")[0] or name for name in finding.names))


def of_spelling(merged: Iterable[str], unnamed: Sequence[str]) -> list[str]:
    """Return clauses for `in_experiment` about how the log spells the arms.

    `merged` are the spellings that share an arm, and `unnamed` are the arms that cfo.toml does not name.
    """
    clauses = []
    if spellings := sorted(merged, key=lambda name: (name.lower(), name)):
        clauses.append(
            f"arms whose spellings differ only in case or spaces are one: {listing(map(quoted, spellings))}."
        )
    if "None" in unnamed:
        clauses.append(
            "'None' is read as an arm. If it stands for no arm, list the real ones as arms = [...]."
        )
    return clauses


def of_experiment_finding(finding: Finding, settings: Experiment, control: str) -> str:
    """Word a fault of a firm's own test, as a clause for `in_experiment`."""
    names = [quoted(name) for name in finding.names]
    match finding.fault:
        case Fault.SIZES:
            sizes = [
                f"{name} {size / sum(finding.people):.1%}"
                for name, size in zip(names, finding.people, strict=True)
            ]
            if settings.shares:
                plan, remedy = "its shares", ""
            else:
                plan = "an even split"
                remedy = " If that was the plan, give the arms' shares in its block."
            return (
                f"the arms' sizes ({listing(sizes, len(sizes))}) differ from {plan} by more than chance "
                f"allows. If people are missing from an arm, its lift may be wrong.{remedy}"
            )
        case Fault.IMBALANCE:
            return (
                f"the arms are out of balance: they differed beforehand in {_covariates(finding)}. People "
                "were then not drawn at random, and a lift mixes the emails' effect with who got them."
            )
        case Fault.SHARES_MOVED:
            return (
                "its arms' shares changed over time, so people are compared only with those who began on "
                "the same date. The arms' plain means mix different seasons."
            )
        case Fault.ONE_ARM_ONLY:
            left_out = plural(sum(finding.people), "person", "people")
            return (
                f"{left_out} of {listing(names)} entered while only one arm did, as when a "
                "winner goes to the rest of a list. They have nobody to be compared with, and are left out."
            )
        case Fault.NEVER_TOGETHER:
            return f"the arms entered at different times, over an hour apart. {_ENTER_AT_ONE_STEP}"
        case Fault.OTHER_ROWS:
            arm, other_arm, row, other_row = finding.names
            return (
                f"the arms entered by different kinds of row: {quoted(arm)} by {_kind_of_row(row)}, and "
                f"{quoted(other_arm)} by {_kind_of_row(other_row)}. {_ENTER_AT_ONE_STEP}"
            )
        case Fault.LATER_ENTRY:
            later, earlier = names
            return (
                f"the arm {later} entered later than {earlier}, counted from what each person last "
                f"did. {_ENTER_AT_ONE_STEP}"
            )
        case Fault.CROSSOVER:
            crossed, everyone = finding.people
            return (
                f"{crossed:,} of the {everyone:,} people also got another arm. Each counts in their "
                "first, so a lift understates the true difference."
            )
        case Fault.SEVERAL_TESTS:
            return (
                f"the column {quoted(settings.arm)} seems to hold several tests: {listing(names)}. Judged "
                "as one, a gain in one test can hide a loss in another. Add per_label = true to its block."
            )
        case Fault.HOLDOUT_MAILED:
            arm, label, *other_labels = finding.names
            mailed, size = finding.people
            role = "control" if arm == control else "holdout"
            verb = "was" if mailed == 1 else "were"
            more = f", and some got {listing(map(quoted, other_labels), 3)}" if other_labels else ""
            return (
                f"{mailed:,} of the {plural(size, 'person', 'people')} of the {role}, {quoted(arm)}, "
                f"{verb} mailed {quoted(label)}{more}. If they were to be spared that, a lift understates "
                "what it earns."
            )


def _kind_of_row(entered_by: str) -> str:
    return f"a {entered_by}" if entered_by in (SIGNUP, SEND) else f"the event {quoted(entered_by)}"


def in_experiment(name: str, clause: str) -> str:
    """Return the clause as a whole warning, which begins with the experiment's name."""
    return f"In the experiment {name}, {clause}"


def of_lifts(campaign: Campaign, lifts: Sequence[Lift], algo: str) -> Iterator[str]:
    """Yield the warnings about the effects in a live test."""
    for lift in lifts:
        control = GROUP_NAMES[lift.over]
        yield from _of_lift(campaign, f"Against {control}", lift, lift.metric)
        subject = f"{group_name('learner', algo)} against {control}"
        yield from _of_unsubscribes({subject: lift.metrics})


def of_arms(campaign: Campaign, test: ExperimentResult) -> Iterator[str]:
    """Yield the warnings about the effects in a firm's own test."""
    for lift in test.lifts:
        yield from _of_lift(campaign, f"{lift.arm} in {test.name}", lift, test.metric)
        subject = f"{lift.arm} against {test.control} in {test.name}"
        yield from _of_unsubscribes({subject: lift.metrics})
        # The control may be the side that drives people away.
        effect = effect_on(lift.metrics, UNSUBSCRIBED)
        if effect and effect.high < 0:
            subject = f"{test.control} against {lift.arm} in {test.name}"
            yield from _of_unsubscribes({subject: [MetricEffect(UNSUBSCRIBED, effect.negated())]})


def of_experiments(tests: Sequence[ExperimentResult]) -> Iterator[str]:
    """Yield the warnings of all these tests.

    With per_label, each email's name (its label) is a test of its own, and many may fail the same check.
    Warnings that differ only in their names and numbers are then given once, with a list of the other tests.
    """
    # Each pair is a test's name and the text of its warning.
    by_wording = defaultdict[str, list[tuple[str, str]]](list)
    for test in tests:
        for text in test.warnings:
            wording = text
            if test.label and text.startswith(in_experiment(test.name, "")):
                wording = _QUOTES_AND_NUMBERS.sub("", text.replace(test.name, ""))
            by_wording[wording].append((test.name, text))
    for (_, first_text), *others in by_wording.values():
        if others:
            other_tests = listing((name for name, _ in others), 3)
            yield f"{first_text} Much the same holds in {other_tests}."
        else:
            yield first_text


def of_emails(
    campaign: Campaign, emails: Sequence[EmailEffect], metric: str, skipped: int, worth: float
) -> Iterator[str]:
    """Yield the warnings about each email's effect, whose verdicts go by `metric`.

    `skipped` counts the emails that were handed to the mailer and never went. `worth` is the mean reward
    of the people who have the metric, less that of the others.
    """
    if skipped:
        yield (
            f"The log never shows {skipped:,} of the randomised emails that `cfo run` decided. Each "
            "email's effect is that of the emails that did go; a group's reward is what it really got."
        )
    for email in emails:
        yield from _of_contradiction(campaign, f"The email {email.type}", email.metrics, metric)
        yield from _of_overstating_metric(campaign, email, metric, worth)
    yield from _of_unsubscribes({f"the email {email.type}": email.metrics for email in emails})


def of_streams(streams: Sequence[StreamResult]) -> Iterator[str]:
    yield from _of_unsubscribes({f"the stream {stream.name}": stream.metrics for stream in streams})


def _of_lift(campaign: Campaign, subject: str, lift: Lift | ArmLift, metric: str) -> Iterator[str]:
    yield from of_borrowing(campaign, subject, lift.persistence)
    yield from _of_contradiction(campaign, subject, lift.metrics, metric)


def of_borrowing(
    campaign: Campaign, subject: str, persistence: Persistence | None
) -> Iterator[str]:
    """Warn of a gain that was borrowed: one that came from orders which only came sooner.

    With a `window` under [reward] there is no warning, since the figures then count later orders too.
    """
    if not campaign.reward.window and persistence and persistence.was_borrowed:
        horizon = plural(persistence.early.day, "day", "days")
        yield (
            f"{subject}: {persistence_in_words(persistence, campaign.currency)} The other figures count "
            f"only a first purchase within {horizon}. To count every order, set "
            f"window = {campaign.followed_days} under [reward]."
        )


def _of_contradiction(
    campaign: Campaign, subject: str, metrics: list[MetricEffect], metric: str
) -> Iterator[str]:
    """Warn if the chosen metric is clearly better and the reward clearly worse, or the other way round."""
    reward = effect_on(metrics, REWARD)
    verdict = verdict_on(effect_on(metrics, metric), metric)
    if reward and {verdict, verdict_on(reward, REWARD)} == {BETTER, WORSE}:
        yield (
            f"{subject}: the metric {metric} says {verdict}, but the money contradicts it, at "
            f"{signed_money(reward, campaign.currency)} per person. Go by the money."
        )


def _of_overstating_metric(
    campaign: Campaign, email: EmailEffect, metric: str, worth: float
) -> Iterator[str]:
    """Warn if an email's gain in the metric brings clearly less money than such a gain usually does.

    That can show long before the reward is clearly below 0.
    """
    gain = effect_on(email.metrics, metric)
    reward = email.effect
    if not gain or not reward or email.verdict != BETTER:
        return
    usual_reward = gain.value * worth
    # The money shows no clear effect either way, and even the top of its interval is below the usual.
    if reward.low <= 0 <= reward.high < usual_reward:
        expected = money(usual_reward, signed=True, currency=campaign.currency)
        yield (
            f"The email {email.type}: its gain in {metric} would usually come with {expected} per person, "
            f"but the money shows {signed_money(reward, campaign.currency)}. The metric overstates this "
            "email, which may not pay at all. Go by the money."
        )


def _of_unsubscribes(metrics_by_subject: Mapping[str, list[MetricEffect]]) -> Iterator[str]:
    """Yield one warning that names each subject which clearly raises unsubscribes, the worst first."""
    rises = {}
    for subject, metrics in metrics_by_subject.items():
        effect = effect_on(metrics, UNSUBSCRIBED)
        if effect and effect.low > 0:
            rises[subject] = effect
    if rises:
        worst_first = sorted(rises.items(), key=lambda item: -item[1].value)
        named = "; ".join(
            f"{subject}, by {points_range(rise.value, rise.low, rise.high)}"
            for subject, rise in worst_first
        )
        yield f"{UNSUBSCRIBES_RISE} with {named}."
