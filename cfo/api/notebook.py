"""Make plans and evaluations show as short tables in a notebook and at a prompt.

Results are plain data, and know nothing of `cfo.report`. So importing this module adds the methods.
"""

from collections.abc import Callable
from typing import Any

from cfo.evidence.results import Evaluation
from cfo.report import summaries
from cfo.store.plans import Plan


def _show_as(result: type, summary: Callable[[Any], summaries.Summary]) -> None:
    methods = {
        "__repr__": lambda self: summary(self).text(),
        "_repr_html_": lambda self: summary(self).html(),
    }
    for name, method in methods.items():
        setattr(result, name, method)


_show_as(Plan, summaries.of_plan)
_show_as(Evaluation, summaries.of_evaluation)
