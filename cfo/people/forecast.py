"""The playbook, and what policies would earn per sign-up. None is valued on those it was chosen on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cfo.base.threads import side_by_side
from cfo.people.model import Firm, fit_model
from cfo.people.paths import Paths
from cfo.people.planner import Limits, Planner
from cfo.people.playbook import Author, Leaf, own_plans, schedules_for
from cfo.store.results import Estimate

_PEOPLE, _DRAWS, _Z = 1000, 40, 1.96
# Of a forecast's distance from the logged reward: the standard error allowed for the model's form.
MODEL_ERROR = 0.18


@dataclass(frozen=True)
class Forecast:
    playbook: list[Leaf]
    rewards: dict[str, Estimate]
    gains: dict[str, Estimate]  # over no email


@dataclass(frozen=True)
class Question:
    firm: Firm
    limits: Limits  # the firm's caps
    tried: np.ndarray  # [action]: whether the playbook and personal may use it
    doubt: np.ndarray  # [type]; see `Fitter`
    schedules: Mapping[str, np.ndarray]
    most_segments: int
    logged: Estimate  # what the logged sending really earned
    logged_cost: float  # what its emails and unsubscribes took off that
    today: int
    seed: int


class _Side:
    """A model of some consumers, with the policies that it would choose."""

    def __init__(self, paths: Paths, question: Question, number: int) -> None:
        self.question, self.luck = question, np.random.default_rng([question.seed, number])
        model = fit_model(paths, question.firm, question.today, question.seed, question.doubt)
        self.judge = Planner(model, question.limits)
        self.chooser = Planner(
            model, replace(question.limits, usable=question.limits.usable & question.tried)
        )
        drawn = paths[self.luck.choice(len(paths), _PEOPLE, p=paths.weight / paths.weight.sum())]
        self.people = drawn.at_signup()
        # A path that ended early would have gone on like those that did not.
        whole = np.flatnonzero(drawn.seen == drawn.seen.max())
        self.logged = np.where(
            drawn.known, drawn.sent, drawn.sent[self.luck.choice(whole, _PEOPLE)]
        )
        self.playbook = Author(self.chooser, self.people, self.luck).write(question.most_segments)

    def plans(self, people: Paths) -> dict[str, np.ndarray]:
        """Each [person, day]."""
        outlook, playbook = self.chooser.outlook(people), schedules_for(self.playbook, people)
        both = np.stack([playbook, own_plans(self.chooser, outlook)], axis=1)
        personal = both[np.arange(len(people)), self.chooser.worth(outlook, both).argmax(axis=1)]
        fixed = {"none": 0 * playbook[0], **self.question.schedules}
        everyone = {name: np.tile(each, (len(people), 1)) for name, each in fixed.items()}
        return everyone | {"playbook": playbook, "personal": personal}

    def values(self, plans: Mapping[str, np.ndarray]) -> np.ndarray:
        """[draw, policy], tied to what the logged sending really earned. Draw 0 is the mean."""
        judge, question = self.judge, self.question
        free = Planner(judge.model, Limits.none(self.people.horizon, question.firm.types))
        capped, uncapped = judge.outlook(self.people), free.outlook(self.people)
        options, found = np.stack(list(plans.values()), axis=1), []
        for coefficients in (judge.mean, *judge.draws(_DRAWS, self.luck)):
            logged = free.worth(uncapped, self.logged[:, None], coefficients).mean()
            revenue, cost = question.logged.value + question.logged_cost, question.logged_cost
            scale = np.clip(revenue / max(logged + cost, 1e-12), 0.2, 5)
            worth = judge.worth(capped, options, coefficients).mean(axis=0)
            found.append(question.logged.value + scale * (worth - logged))
        return np.array(found)


def forecast(paths: Paths, question: Question) -> Forecast:
    """Each half chooses for the other to value. The playbook itself is chosen on everyone.

    Half the log chooses worse than all of it, so those values err low. Each interval therefore
    reaches as far as that of the whole log's model of its own choice.
    """
    half = np.random.default_rng(question.seed).random(len(paths)) < 0.5
    parts = paths, paths[np.flatnonzero(half)], paths[np.flatnonzero(~half)]
    whole, one, other = side_by_side(lambda at: _Side(parts[at], question, at), range(3))
    pairs = (whole, whole), (one, other), (other, one)
    plans = [chooser.plans(judge.people) for chooser, judge in pairs]
    if not any(leaf.schedule.any() for leaf in whole.playbook):
        plans = [each | {"playbook": each["none"]} for each in plans]
    own, *judged = side_by_side(lambda at: pairs[at][1].values(plans[at]), range(3))
    held_out = np.mean(judged, axis=0)
    names, logged = list(plans[0]), question.logged
    noise = (logged.high - logged.value) / _Z / max(logged.value + question.logged_cost, 1e-12)

    def estimate(ours: np.ndarray, theirs: np.ndarray, origin: float) -> Estimate:
        ends = []
        for draws in (ours, theirs):
            errors = draws[1:].std(), noise * draws[0], MODEL_ERROR * (draws[0] - origin)
            half_width = _Z * float(np.linalg.norm(errors))
            ends += [float(draws[0]) - half_width, float(draws[0]) + half_width]
        return Estimate(float(theirs[0]), min(ends), max(ends))

    rewards = {n: estimate(own[:, at], held_out[:, at], logged.value) for at, n in enumerate(names)}
    gains = {
        name: estimate(own[:, at] - own[:, 0], held_out[:, at] - held_out[:, 0], 0.0)
        for at, name in enumerate(names)
    }
    if gains["playbook"].value <= 0:  # It did not hold up on other consumers.
        rewards["playbook"], gains["playbook"] = rewards["none"], gains["none"]
        return Forecast([Leaf([], 0 * whole.playbook[0].schedule)], rewards, gains)
    return Forecast(whole.playbook, rewards, gains)
