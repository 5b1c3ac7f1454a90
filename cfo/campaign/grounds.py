"""What the log and cfo.toml give a plan to stand on."""

from dataclasses import replace

import numpy as np

from cfo.base import tuning
from cfo.campaign.campaign import Campaign
from cfo.campaign.known_people import KnownPeople, drip_of, evidence_of
from cfo.campaign.people.forecasts.checking import Drawn
from cfo.campaign.people.forecasts.sending import Past, cell_counts, known_cells
from cfo.campaign.people.planning.options import Options
from cfo.campaign.people.rules.caps import NO_CAP
from cfo.campaign.people.rules.tried import Tried

UNKNOWN_SEND_TIMES = "the log cannot show when an unsent email would have gone"


class Grounds:
    def __init__(self, campaign: Campaign, known: KnownPeople, tried: Tried) -> None:
        self.campaign, self.decided, rules = campaign, known.decided, campaign.rules
        evidence = evidence_of(campaign, known)
        self.knows_times = campaign.logs.context.send_times.is_known
        paths, past = evidence.paths, evidence.past
        if not self.knows_times:  # Then only cfo's own draws compare like with like.
            paths = replace(paths, trusted=paths.trusted & known.decided)
        self.evidence = replace(evidence, paths=paths)
        self.looks_random = self.knows_times and past.looks_random
        nothing = np.zeros(paths.horizon, np.int8)
        named = {name: campaign.schedule(name) for name in campaign.config.schedules}
        self.schedules = {n: rules.written(each) for n, each in ({"none": nothing} | named).items()}
        self.drip = drip_of(campaign, past)
        baseline = rules.written(nothing if self.drip is None else self.drip)
        self.tried = tried.widened_by(baseline).with_runs_of([*self.schedules.values()])
        repeats = np.minimum(self.tried.repeats, self._most_repeats(baseline))
        known_actions = known_cells(paths, len(rules.actions), self.looks_random)
        self.options = Options(rules, replace(self.tried, repeats=repeats), known_actions, baseline)

    def _most_repeats(self, baseline: np.ndarray) -> np.ndarray:
        """Return [action]: beside a drip, as often as that has it or once, unless cfo.toml says otherwise."""
        rules = self.campaign.rules
        if self.drip is None:
            return rules.per_type
        in_drip = np.bincount(baseline, minlength=len(rules.actions)).clip(1)
        return np.where(rules.per_type < NO_CAP, rules.per_type, in_drip)

    @property
    def is_blind(self) -> bool:
        """Whether the log hides its send times, and has no draws of cfo's own to go by."""
        return not self.knows_times and not (self.options.known.sum(axis=1) > 1).any()

    @property
    def is_randomised(self) -> bool:
        """Whether every choice between actions that the log shows was a draw."""
        paths, width = self.evidence.paths, len(self.campaign.rules.actions)
        has_choice = self.options.known.sum(axis=1) > 1
        drawn = cell_counts(paths, paths.trusted, width, weighted=False) >= tuning.LEAST_PEOPLE
        if has_choice.any() and (drawn | ~self.options.known)[has_choice].all():
            return True
        is_trusted = paths.weight @ (paths.trusted & paths.known).sum(axis=1)
        return bool(is_trusted > tuning.NEARLY_ALL * (paths.weight @ paths.seen))

    @property
    def audited_days(self) -> np.ndarray:
        """[day]: whether an audit would draw there."""
        return (self.options.baseline > 0) & (self.campaign.rules.always == 0)

    @property
    def has_tested_drip(self) -> bool:
        """Whether each of its emails was both sent and withheld."""
        days, known = np.flatnonzero(self.audited_days), self.options.known
        return bool((known[days, 0] & known[days, self.options.baseline[days]]).all())

    @property
    def has_finished_an_audit(self) -> bool:
        """Whether as many people have been through an audit as it was planned for."""
        paths = self.evidence.paths
        is_over = paths.converted | (paths.seen == paths.horizon)
        finished = paths.weight[self.decided.any(axis=1) & is_over].sum()
        sizes = [each.test_size for each in self.campaign.tests if each.algo == "audit"]
        return any(size and finished >= tuning.NEARLY_ALL * size for size in sizes)

    def drawn(self, today: int) -> Drawn | None:
        """The past's people or cfo's own, whichever had more of their emails varied."""
        paths, past, known = self.evidence.paths, self.evidence.past, self.options.known
        is_whole = (paths.start + paths.horizon <= today) & (paths.seen > 0)
        is_own, most, found = self.decided.any(axis=1), 0.0, None
        for era in (is_whole & ~is_own & self.knows_times, is_whole & is_own):
            counts = cell_counts(paths, era[:, None], len(past.actions), weighted=False)
            varies = known & (counts >= tuning.LEAST_PEOPLE)
            varies &= varies.sum(axis=1, keepdims=True) > 1
            if (varied := (counts * varies).sum() - (counts * varies).max(axis=1).sum()) > most:
                most, found = varied, (era, varies)
        if found is None:
            return None
        era, varies = found
        people = paths[np.flatnonzero(era)]
        if (era & is_own).any():
            past = Past(people, people.known, past.types, past.signals)
        is_fair = not past.targeted and not past.is_split.any()
        return Drawn(people, varies, is_fair, bool(era.sum() == is_whole.sum()))

    def why_not(self, uses: np.ndarray, schedule: np.ndarray | None) -> str | None:
        """Why a policy has no forecast. `uses` is as in `Forecast`."""
        names, paths = self.campaign.logs.funnel.actions, self.evidence.paths
        if self.is_blind:
            return UNKNOWN_SEND_TIMES
        if uses[tuning.MOST_DAYS :, 1:].any():
            return f"cfo values emails up to day {tuning.MOST_DAYS} only"
        for day, action in np.argwhere(uses & ~self.options.known)[:1]:
            what = f"got {names[action]}" if action else "went without an email"
            counts = cell_counts(paths, paths.known, len(names), weighted=False)[day]
            are_strays = not action and counts[1:].sum() > tuning.NEARLY_ALL * counts.sum()
            if counts[action] < tuning.LEAST_PEOPLE or are_strays:
                return f"hardly anyone {what} on day {day + 1}"
            return f"those who {what} on day {day + 1} were not drawn at random"
        if schedule is not None and not self.tried.covers(schedule[None])[0]:
            return "hardly anyone was mailed so often, or on those days"
        return None
