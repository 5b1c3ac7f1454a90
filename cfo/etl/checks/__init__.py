"""These are the checks that every ingest runs on the log.

Each is a function that takes a `Log` and yields warnings, and is registered by one of the
decorators in registry.py. Importing this package imports all its files, and so registers all
checks.
"""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):  # so that a new file needs no line here
    importlib.import_module(f"{__name__}.{_module.name}")
