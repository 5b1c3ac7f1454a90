"""Conversion funnel optimization. Each name here loads its libraries when it is first used."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cfo.algorithms.learning.learner import Learner as Learner
    from cfo.api.calibrate import calibrate as calibrate
    from cfo.api.campaign import decide as decide
    from cfo.api.campaign import evaluate as evaluate
    from cfo.api.campaign import explain as explain
    from cfo.api.campaign import forget as forget
    from cfo.api.copy import copy as copy
    from cfo.api.erase import erase as erase
    from cfo.api.export import export as export
    from cfo.api.export import table as table
    from cfo.api.holdouts import holdouts as holdouts
    from cfo.api.ingest import ingest as ingest
    from cfo.api.init import init as init
    from cfo.api.plan import plan as plan
    from cfo.api.report import write_report as write_report
    from cfo.api.reproduce import reproduce as reproduce
    from cfo.api.run import run as run
    from cfo.api.simulate import gym_env as gym_env
    from cfo.api.simulate import simulate as simulate
    from cfo.api.status import status as status
    from cfo.base.errors import CfoError as CfoError
    from cfo.base.kernels.rng import below as below
    from cfo.base.kernels.rng import normal as normal
    from cfo.base.kernels.rng import uniform as uniform
    from cfo.campaign.deciding.decide import DecideResult as DecideResult
    from cfo.campaign.deciding.explain import Explanation as Explanation
    from cfo.campaign.delivery.request import RunResult as RunResult
    from cfo.campaign.programme.result import HoldoutsResult as HoldoutsResult
    from cfo.campaign.status.result import Status as Status
    from cfo.demonstration.generate import generate as generate
    from cfo.demonstration.start import demo as demo
    from cfo.evidence.results import Evaluation as Evaluation
    from cfo.mdp.states import CONVERTED as CONVERTED
    from cfo.mdp.states import QUIT as QUIT
    from cfo.mdp.table import read_world as read_world
    from cfo.report import charts as charts
    from cfo.sim.race import SimulationResult as SimulationResult
    from cfo.store.plans import Plan as Plan
    from cfo.store.results import CalibrationResult as CalibrationResult
    from cfo.store.results import IngestResult as IngestResult

_NAMES = {
    "api.calibrate": "calibrate",
    "api.campaign": "decide evaluate explain forget",
    "demonstration.start": "demo",
    "api.copy": "copy",
    "api.status": "status",
    "campaign.status.result": "Status",
    "api.erase": "erase",
    "api.export": "export table",
    "demonstration.generate": "generate",
    "api.holdouts": "holdouts",
    "campaign.programme.result": "HoldoutsResult",
    "api.ingest": "ingest",
    "api.init": "init",
    "api.plan": "plan",
    "api.report": "write_report",
    "api.reproduce": "reproduce",
    "api.run": "run",
    "campaign.delivery.request": "RunResult",
    "api.simulate": "gym_env simulate",
    "base.errors": "CfoError",
    "base.kernels.rng": "below normal uniform",
    "algorithms.learning.learner": "Learner",
    "campaign.deciding.decide": "DecideResult",
    "evidence.results": "Evaluation",
    "campaign.deciding.explain": "Explanation",
    "mdp.states": "CONVERTED QUIT",
    "mdp.table": "read_world",
    "sim.race": "SimulationResult",
    "store.plans": "Plan",
    "store.results": "CalibrationResult IngestResult",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}

if not TYPE_CHECKING:  # A type checker goes by the imports above, and so catches a misspelt name.
    __all__ = sorted([*_HOMES, "charts"])

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("cfo-funnel")
        if name == "charts":
            return importlib.import_module("cfo.report.charts")
        if name not in _HOMES:
            raise AttributeError(f"module 'cfo' has no attribute {name!r}")
        return getattr(importlib.import_module(f"cfo.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
