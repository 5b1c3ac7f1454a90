"""Checks on a log. Each is a function of a `Log` that yields warnings, under `@check` or `@notice`."""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):  # so that a new file needs no line here
    importlib.import_module(f"{__name__}.{_module.name}")
