"""What must be said beside a test's figures."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from cfo.base.errors import listing, quoted
from cfo.base.formatting import money, points_range
from cfo.base.names import BETTER, GROUP_NAMES, REWARD, UNSUBSCRIBED, WORSE, group_name
from cfo.base.settings.starts import Experiment
from cfo.campaign.campaign import Campaign
from cfo.campaign.measuring.phrases import UNSUBSCRIBES_RISE, persistence_in_words, signed_money
from cfo.evidence.checks import SEND, SIGNUP, Fault, Finding
from cfo.evidence.curves import Persistence
from cfo.evidence.emails import EmailEffect
from cfo.evidence.metrics import MetricEffect, effect_on, verdict_on
from cfo.evidence.results import ArmLift, ExperimentResult, Lift, StreamResult
from cfo.store.ledger import StoredTest

LEAST_FOLLOWED = 0.9
_SAME_STEP = (
    "People who buy in between count in one arm and are missing from the other, so there is no "
    "verdict. Put everyone's arm on one kind of row, at the moment of the draw: their sign-up, or an "
    "event of its own."
)


def of_delivery(*shares: float | None) -> Iterator[str]:
    """`shares` are those of the decided emails that went, and of the rests that were kept."""
    if any(share is not None and share < LEAST_FOLLOWED for share in shares):
        yield (
            "Over a tenth of the decisions were not followed, so the lift understates or misstates the "
            "true one. Check the mailer, and that [types] matches what it sends; `cfo forget` discards a "
            "date's list that was never sent."
        )


def of_holdout(mailed: int, mailed_before: int) -> Iterator[str]:
    if mailed:
        yield (
            f"{mailed:,} consumers of the holdout were mailed, so it does not show what no email "
            "earns. Stop the other sending to them."
        )
    if mailed_before:
        yield (
            f"{mailed_before:,} consumers of the holdout were mailed before cfo first decided for them. For "
            "people who were already on their path, a lift is only that of the days that remained."
        )


def of_shared_draws(campaign: Campaign, test: StoredTest) -> Iterator[str]:
    if not test.salt and campaign.logs.config.journey:
        yield (
            f"The test {test.name} began under an earlier cfo, which drew a person alike in every workspace. "
            "If another journey mails the same people at the same time, the effects of the two are mixed. "
            "Any later test has draws of its own."
        )


def of_live_split(findings: Sequence[Finding], planned: Mapping[str, float]) -> Iterator[str]:
    """`planned` has the people whom each group should have."""
    for finding in findings:
        if finding.fault is Fault.SIZES:
            everyone = sum(finding.people)
            sizes = listing(
                f"{name} {size / everyone:.1%} for {planned.get(name, 0) / everyone:.1%}"
                for name, size in zip(finding.names, finding.people, strict=True)
                if size or planned.get(name)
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
        else:
            yield (
                "The shares under [live] changed during the test. The lifts allow for that, but the "
                "groups' plain means mix different seasons."
            )


def _covariates(finding: Finding) -> str:
    return listing(dict.fromkeys(name.rpartition(": ")[0] or name for name in finding.names))


def of_spelling(merged: Iterable[str], unnamed: Sequence[str]) -> list[str]:
    """`merged` are the spellings that share an arm, and `unnamed` the arms that cfo.toml does not name."""
    notices = []
    if spellings := sorted(merged, key=lambda name: (name.lower(), name)):
        notices.append(
            f"arms whose spellings differ only in case or spaces are one: {listing(map(quoted, spellings))}."
        )
    if "None" in unnamed:
        notices.append(
            "'None' is read as an arm. If it stands for no arm, list the real ones as arms = [...]."
        )
    return notices


def of_own_split(finding: Finding, split: Experiment, control: str) -> str:
    """Return the end of a sentence that begins with the experiment's name."""
    names, people = [quoted(name) for name in finding.names], finding.people
    match finding.fault:
        case Fault.SIZES:
            sizes = [
                f"{name} {size / sum(people):.1%}" for name, size in zip(names, people, strict=True)
            ]
            mend = (
                "" if split.shares else " If that was the plan, give the arms' shares in its block."
            )
            return (
                f"the arms' sizes ({listing(sizes, len(sizes))}) differ from "
                f"{'its shares' if split.shares else 'an even split'} by more than chance allows. If people "
                f"are missing from an arm, its lift may be wrong.{mend}"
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
            return (
                f"{sum(people):,} people of {listing(names)} entered while only one arm did, as when a "
                "winner goes to the rest of a list. They have nobody to be compared with, and are left out."
            )
        case Fault.NEVER_TOGETHER:
            return f"the arms entered at different times, over an hour apart. {_SAME_STEP}"
        case Fault.OTHER_ROWS:
            one, other = (_row(name) for name in finding.names[2:])
            return (
                f"the arms entered by different kinds of row: {names[0]} by {one}, and {names[1]} by "
                f"{other}. {_SAME_STEP}"
            )
        case Fault.LATER_ENTRY:
            return (
                f"the arm {names[0]} entered later than {names[1]}, counted from what each person last "
                f"did. {_SAME_STEP}"
            )
        case Fault.CROSSOVER:
            return (
                f"{people[0]:,} of the {people[1]:,} people also got another arm. Each counts in their "
                "first, so a lift understates the true difference."
            )
        case Fault.SEVERAL_TESTS:
            return (
                f"the column {quoted(split.arm)} seems to hold several tests: {listing(names)}. Judged as "
                "one, a gain in one test can hide a loss in another. Add per_label = true to its block."
            )
        case Fault.HOLDOUT_MAILED:
            role = "control" if finding.names[0] == control else "holdout"
            more = f", and some got {listing(names[2:], 3)}" if names[2:] else ""
            return (
                f"{people[0]:,} of the {people[1]:,} people of the {role}, {names[0]}, were mailed "
                f"{names[1]}{more}. If they were to be spared that, a lift understates what it earns."
            )


def _row(entered_by: str) -> str:
    return f"a {entered_by}" if entered_by in (SIGNUP, SEND) else f"the event {quoted(entered_by)}"


def of_lifts(campaign: Campaign, lifts: Sequence[Lift], algo: str) -> Iterator[str]:
    for lift in lifts:
        whose = f"{group_name('learner', algo)} against {GROUP_NAMES[lift.over]}"
        yield from _of_lift(campaign, f"Against {GROUP_NAMES[lift.over]}", lift, lift.metric)
        yield from _unsubscribes({whose: lift.metrics})


def of_arms(campaign: Campaign, test: ExperimentResult) -> Iterator[str]:
    for lift in test.lifts:
        yield from _of_lift(campaign, f"{lift.arm} in {test.name}", lift, test.metric)
        # Either side may be the one that drives people away.
        yield from _unsubscribes(
            {f"{lift.arm} against {test.control} in {test.name}": lift.metrics}
        )
        effect = effect_on(lift.metrics, UNSUBSCRIBED)
        if effect and effect.high < 0:
            mirrored = [MetricEffect(UNSUBSCRIBED, effect.negated())]
            yield from _unsubscribes(
                {f"{test.control} against {lift.arm} in {test.name}": mirrored}
            )


def of_experiments(tests: Sequence[ExperimentResult]) -> Iterator[str]:
    """Yield all their warnings. One that many labels' tests share but for its numbers is given once."""
    alike = defaultdict[str, list[tuple[str, str]]](list)
    for test in tests:
        for text in test.warnings:
            is_a_check = test.label and text.startswith(in_experiment(test.name, ""))
            kind = (
                re.sub(r"'[^']*'|[\d,.]+", "", text.replace(test.name, "")) if is_a_check else text
            )
            alike[kind].append((test.name, text))
    for (_, text), *others in alike.values():
        names = listing((name for name, _ in others), 3)
        yield f"{text} Much the same holds in {names}." if others else text


def in_experiment(name: str, doubt: str) -> str:
    return f"In the experiment {name}, {doubt}"


def of_emails(
    campaign: Campaign, emails: Sequence[EmailEffect], metric: str, skipped: int, worth: float
) -> Iterator[str]:
    """`worth` is how much more those who have the metric bring in than the others."""
    if skipped:
        yield (
            f"The log never shows {skipped:,} of the randomised emails that `cfo run` decided. Each "
            "email's effect is that of the emails that did go; a group's reward is what it really got."
        )
    for email in emails:
        yield from _contradiction(campaign, f"The email {email.type}", email.metrics, metric)
        yield from _falls_short(campaign, email, metric, worth)
    yield from _unsubscribes({f"the email {email.type}": email.metrics for email in emails})


def of_streams(streams: Sequence[StreamResult]) -> Iterator[str]:
    yield from _unsubscribes({f"the stream {each.name}": each.metrics for each in streams})


def _of_lift(campaign: Campaign, whose: str, lift: Lift | ArmLift, metric: str) -> Iterator[str]:
    yield from of_borrowing(campaign, whose, lift.persistence)
    yield from _contradiction(campaign, whose, lift.metrics, metric)


def of_borrowing(campaign: Campaign, whose: str, fate: Persistence | None) -> Iterator[str]:
    """With a window, the figures themselves allow for orders that only came sooner."""
    if not campaign.reward.window and fate and fate.was_borrowed:
        yield (
            f"{whose}: {persistence_in_words(fate, campaign.currency)} The other figures count only a first "
            f"purchase within {fate.early.day} days. To count every order, set "
            f"window = {campaign.followed_days} under [reward]."
        )


def _contradiction(
    campaign: Campaign, whose: str, metrics: list[MetricEffect], metric: str
) -> Iterator[str]:
    reward, verdict = effect_on(metrics, REWARD), verdict_on(effect_on(metrics, metric), metric)
    if reward and {verdict, verdict_on(reward, REWARD)} == {BETTER, WORSE}:
        yield (
            f"{whose}: the metric {metric} says {verdict}, but the money contradicts it, at "
            f"{signed_money(reward, campaign.currency)} per person. Go by the money."
        )


def _falls_short(
    campaign: Campaign, email: EmailEffect, metric: str, worth: float
) -> Iterator[str]:
    """The money can part from a metric long before it is clearly below 0."""
    gain, reward = effect_on(email.metrics, metric), email.effect
    if not gain or not reward or email.verdict != BETTER:
        return
    if reward.low <= 0 <= reward.high < gain.value * worth:
        expected = money(gain.value * worth, signed=True, currency=campaign.currency)
        yield (
            f"The email {email.type}: its gain in {metric} would usually come with {expected} per person, "
            f"but the money shows {signed_money(reward, campaign.currency)}. The metric overstates this "
            "email, which may not pay at all. Go by the money."
        )


def _unsubscribes(metrics: Mapping[str, list[MetricEffect]]) -> Iterator[str]:
    """Name each that clearly raises unsubscribes, the worst first."""
    effects = {whose: effect_on(own, UNSUBSCRIBED) for whose, own in metrics.items()}
    rises = [(each, whose) for whose, each in effects.items() if each and each.low > 0]
    if rises:
        named = "; ".join(
            f"{whose}, by {points_range(each.value, each.low, each.high)}"
            for each, whose in sorted(rises, key=lambda rise: -rise[0].value)
        )
        yield f"{UNSUBSCRIBES_RISE} with {named}."
