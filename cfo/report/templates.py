"""Provide what every HTML page of cfo shares: the template engine, and the way to draw charts."""

from collections.abc import Iterator
from contextlib import contextmanager

import altair as alt
import jinja2
from altair.utils.schemapi import debug_mode
from markupsafe import Markup

from cfo.base.formatting import number, percent
from cfo.base.plurals import plural
from cfo.report.scripts import chart_scripts


def new_environment() -> jinja2.Environment:
    """Return an engine for the templates in this folder. It escapes all text that they are given."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cfo.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=percent, number=number, count="{:,}".format, plural=plural)
    environment.globals["scripts"] = Markup(chart_scripts())  # for draw_charts.html
    return environment


@contextmanager
def without_chart_checks() -> Iterator[None]:
    """Let Altair build charts without checking them, which takes seconds. A browser test does it."""
    with alt.data_transformers.disable_max_rows(), debug_mode(False):
        yield
