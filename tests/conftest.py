import hypothesis
import pytest

hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("quick")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    """The default workspace, ./cfo-work, is then the test's own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CFO_WORKSPACE", raising=False)
