"""Gather what the log and cfo.toml give `cfo plan` to work with.

That is the sample of paths and how far it was randomised, the firm's drip and schedules, and the
limits on what a playbook may hold. This file also says why a policy can have no forecast. An
*audit* is a test in which cfo withholds each email of the drip at random.

A *path* is one person's days from their sign-up, and `paths.trusted` marks the days whose action was
randomised. The *support* is the days and the amounts of mail that the log has tried. The *baseline* is
the firm's drip, or else no email, as the rules of [live] leave it.
"""

from dataclasses import replace

import numpy as np

from cfo.base import tuning
from cfo.campaign.campaign import Campaign
from cfo.campaign.known_people import KnownPeople, drip_of, evidence_of
from cfo.campaign.people.forecasts.checking import TrialSample
from cfo.campaign.people.forecasts.sending import Past, cell_counts, cells_with_evidence
from cfo.campaign.people.planning.options import Options
from cfo.campaign.people.rules.caps import NO_CAP
from cfo.campaign.people.rules.support import Support

UNKNOWN_SEND_TIMES = "the log cannot show when an unsent email would have gone"


class PlanContext:
    """This holds the evidence, the drip and the limits that every step of a plan shares."""

    def __init__(self, campaign: Campaign, known: KnownPeople, support: Support) -> None:
        self.campaign = campaign
        self.decided = known.decided  # (person, day): whether cfo decided that day
        rules = campaign.rules
        evidence = evidence_of(campaign, known)
        # Without send times, nothing shows who bought before an email that they did not get was due.
        self.knows_times = campaign.logs.context.send_times.is_known
        paths, past = evidence.paths, evidence.past
        if not self.knows_times:  # Then only cfo's own draws compare like with like.
            paths = replace(paths, trusted=paths.trusted & known.decided)
        self.evidence = replace(evidence, paths=paths)
        self.looks_random = self.knows_times and past.looks_random
        nothing = np.zeros(paths.horizon, np.int8)
        named = {name: campaign.schedule(name) for name in campaign.config.schedules}
        self.schedules = {
            name: rules.written(schedule) for name, schedule in ({"none": nothing} | named).items()
        }
        self.drip = drip_of(campaign, past)
        baseline = rules.written(nothing if self.drip is None else self.drip)
        self.support = support.widened_by(baseline).with_runs_of([*self.schedules.values()])
        # A schedule may be forecast anywhere in the support, but advice repeats fewer emails.
        repeats = np.minimum(self.support.repeats, self._most_repeats(baseline))
        self.options = Options(
            rules=rules,
            support=replace(self.support, repeats=repeats),
            has_evidence=cells_with_evidence(paths, len(rules.actions), self.looks_random),
            baseline=baseline,
        )

    def _most_repeats(self, baseline: np.ndarray) -> np.ndarray:
        """Return, by action, how often a playbook may send it.

        Beside a drip, that is as often as the drip does, or once, unless `max_per_type` sets a
        limit.
        """
        rules = self.campaign.rules
        if self.drip is None:
            return rules.per_type
        in_drip = np.bincount(baseline, minlength=len(rules.actions)).clip(1)
        return np.where(rules.per_type < NO_CAP, rules.per_type, in_drip)

    @property
    def is_blind(self) -> bool:
        """Return whether the log hides its send times, and has no draws of cfo's own to go by."""
        return not self.knows_times and not (self.options.has_evidence.sum(axis=1) > 1).any()

    @property
    def is_randomised(self) -> bool:
        """Return whether every comparison of actions that the log offers was randomised."""
        paths = self.evidence.paths
        actions = len(self.campaign.rules.actions)
        has_choice = self.options.has_evidence.sum(axis=1) > 1
        drawn = cell_counts(paths, paths.trusted, actions, weighted=False) >= tuning.LEAST_PEOPLE
        if has_choice.any() and (drawn | ~self.options.has_evidence)[has_choice].all():
            return True
        is_trusted = paths.weight @ (paths.trusted & paths.known).sum(axis=1)
        return bool(is_trusted > tuning.NEARLY_ALL * (paths.weight @ paths.seen))

    @property
    def audited_days(self) -> np.ndarray:
        """Return, by day, whether an audit would withhold the drip's email from some people."""
        return (self.options.baseline > 0) & (self.campaign.rules.always == 0)

    @property
    def has_tested_drip(self) -> bool:
        """Return whether the log has evidence on both sending and withholding each email of the drip."""
        days = np.flatnonzero(self.audited_days)
        has_evidence = self.options.has_evidence
        return bool((has_evidence[days, 0] & has_evidence[days, self.options.baseline[days]]).all())

    @property
    def has_finished_an_audit(self) -> bool:
        """Return whether as many people have been through an audit as it was planned for."""
        paths = self.evidence.paths
        finished = paths.weight[self.decided.any(axis=1) & paths.is_over].sum()
        sizes = [each.test_size for each in self.campaign.tests if each.algo == "audit"]
        return any(size and finished >= tuning.NEARLY_ALL * size for size in sizes)

    def trial_sample(self, today: int) -> TrialSample | None:
        """Return the finished paths that a forecast is checked against, or None if no emails varied.

        They are the past's people or those that cfo decided for, whichever had more sends that
        differed from the day's commonest action.
        """
        paths, past = self.evidence.paths, self.evidence.past
        is_finished = (paths.start + paths.horizon <= today) & (paths.seen > 0)
        is_decided = self.decided.any(axis=1)
        most_varied = 0.0
        chosen = None
        for group in (is_finished & ~is_decided & self.knows_times, is_finished & is_decided):
            counts = cell_counts(paths, group[:, None], len(past.actions), weighted=False)
            varies = self.options.has_evidence & (counts >= tuning.LEAST_PEOPLE)
            varies &= varies.sum(axis=1, keepdims=True) > 1
            comparable = counts * varies
            varied = comparable.sum() - comparable.max(axis=1).sum()
            if varied > most_varied:
                most_varied = varied
                chosen = group, varies
        if chosen is None:
            return None
        group, varies = chosen
        people = paths[np.flatnonzero(group)]
        if (group & is_decided).any():  # cfo's own sending may have been targeted too.
            past = Past(people, people.known, past.types, past.signals)
        return TrialSample(
            paths=people,
            varies=varies,
            is_fair=not past.targeted and not past.is_split.any(),
            is_whole_log=bool(group.sum() == is_finished.sum()),
        )

    def why_not(self, uses: np.ndarray, schedule: np.ndarray | None) -> str | None:
        """Return why a policy can have no forecast, or None if it can have one.

        `uses` marks the actions that the policy gives, with the shape (day, action).
        """
        names, paths = self.campaign.logs.funnel.actions, self.evidence.paths
        if self.is_blind:
            return UNKNOWN_SEND_TIMES
        if uses[tuning.MOST_DAYS :, 1:].any():
            return f"cfo values emails up to day {tuning.MOST_DAYS} only"
        unknown_cells = np.argwhere(uses & ~self.options.has_evidence)
        if len(unknown_cells):
            day, action = unknown_cells[0]
            what = f"got {names[action]}" if action else "went without an email"
            counts = cell_counts(paths, paths.known, len(names), weighted=False)[day]
            nearly_all_mailed = not action and counts[1:].sum() > tuning.NEARLY_ALL * counts.sum()
            if counts[action] < tuning.LEAST_PEOPLE or nearly_all_mailed:
                return f"hardly anyone {what} on day {day + 1}"
            return f"those who {what} on day {day + 1} were not drawn at random"
        if schedule is not None and not self.support.covers(schedule[None])[0]:
            return "hardly anyone was mailed so often, or on those days"
        return None
