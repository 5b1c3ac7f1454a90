import gc
import os

import hypothesis
import pytest

pytest_plugins = ["tests.servers"]

# Two test processes share the cores, and idle threads of these libraries would spin on them.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
gc.set_threshold(100_000)  # as the command does
hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("quick")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    """The default workspace, ./cfo-work, is then the test's own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CFO_WORKSPACE", raising=False)
