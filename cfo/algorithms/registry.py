"""This module lists the built-in learners under the names that `--algo` takes."""

from cfo.algorithms.fixed import Optimal, Random
from cfo.algorithms.hybrid import Hybrid
from cfo.algorithms.learning.learner import Learner
from cfo.algorithms.mfabl import Mfabl
from cfo.algorithms.pmfabl import PathwiseMfabl
from cfo.algorithms.pooled import Pooled
from cfo.algorithms.psrl import Psrl
from cfo.algorithms.qlucb import QlUcb
from cfo.algorithms.ts import Thompson

LEARNERS: dict[str, type[Learner]] = {
    learner.name: learner
    for learner in (Thompson, Mfabl, PathwiseMfabl, Hybrid, Psrl, QlUcb, Pooled, Random, Optimal)
}
