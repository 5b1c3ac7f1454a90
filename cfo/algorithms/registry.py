"""The built-in learners by name."""

from cfo.algorithms.base import Learner
from cfo.algorithms.fixed import Optimal, Random
from cfo.algorithms.pmfabl import PathwiseMfabl

LEARNERS: dict[str, type[Learner]] = {
    learner.name: learner for learner in (PathwiseMfabl, Random, Optimal)
}
