"""Add the methods by which results of earlier releases put themselves into words.

Results are plain data, and `cfo.report.wording` has the sentences. Programs that call these
methods must keep working, so importing this module adds them. No new result gets one.
"""

from collections.abc import Callable
from typing import Any

from cfo.campaign.measuring.phrases import persistence_in_words
from cfo.evidence.curves import Persistence
from cfo.evidence.results import ExperimentResult, Lift, Progress
from cfo.report.wording import evidence, plan
from cfo.store.plans import Capacity, Change, LiveTest, Plan, Segment


def _plain(words: Callable[[Any], Any]) -> Callable[..., Any]:
    return lambda self: words(self)


def _with_currency(words: Callable[[Any, str | None], str]) -> Callable[..., str]:
    return lambda self, currency=None: words(self, currency)


_METHODS: dict[type, dict[str, Callable[..., Any]]] = {
    Plan: {
        "named_values": _plain(plan.named_values),
        "monthly_gain": _plain(plan.monthly_gain),
        "belief": _plain(plan.belief),
    },
    Segment: {"calendar": _plain(plan.calendar)},
    LiveTest: {
        "describe": _with_currency(plan.live_test),
        "duration": _with_currency(plan.duration),
        "set_up": _plain(plan.set_up),
    },
    Change: {"describe": _plain(plan.change)},
    Capacity: {"describe": _with_currency(plan.capacity)},
    Lift: {"describe": _with_currency(evidence.lift)},
    Persistence: {"describe": _with_currency(persistence_in_words)},
    Progress: {"describe": _plain(evidence.progress)},
    ExperimentResult: {
        "describe": lambda self, lift, currency=None: evidence.arm(self, lift, currency)
    },
}

for _result, _methods in _METHODS.items():
    for _name, _method in _methods.items():
        setattr(_result, _name, _method)
