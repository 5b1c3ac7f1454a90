"""Provide the JavaScript that draws the charts. Bundling it takes seconds, so it is cached."""

from contextlib import suppress
from importlib import metadata

import altair as alt
import vl_convert

from cfo.base.errors import CfoError
from cfo.base.files.cache import cache_folder
from cfo.base.files.tables import atomically


def chart_scripts() -> str:
    version = ".".join(alt.SCHEMA_VERSION.split(".")[:2])
    bundler = metadata.version("vl-convert-python")
    folder = cache_folder("scripts")
    cached = folder and folder / f"vega-lite-{version}-vl-convert-{bundler}.js"
    if cached:
        with suppress(OSError):
            return cached.read_text(encoding="utf-8")
    scripts = vl_convert.javascript_bundle("window.vegaEmbed = vegaEmbed;", version)
    if cached:
        with suppress(CfoError), atomically(cached) as partial:
            partial.write_text(scripts, encoding="utf-8")
    return scripts
