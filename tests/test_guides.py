"""Follow each guide in docs/ as a reader would, and check the output that it quotes.

A guide's code blocks are read in order. A block that names a file, such as `toml shop/cfo.toml`, is
written to that file, or added to its end if the name begins with `>>`. An `sh` block is run. A `text`
block quotes the output of the `sh` block before it, with "..." for what is left out. Other blocks are
for the reader's own system. The sections under `###` are alternatives, so each starts from the same files.

The tutorial is followed in tests/demonstration/test_demo.py.
"""

import io
import logging
import re
import runpy
import shlex
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

import cfo
from cfo import cli
from cfo.base.progress import log
from cfo.base.settings.text import parse_config
from cfo.demonstration import warm_up
from cfo.report.terminal.screen import print_notices
from tests.servers import free_port
from tests.test_docs import GUIDES, PAGES, blocks, missing_from

pytestmark = pytest.mark.xdist_group("people")
RECEIVER_PORT = "8025"  # of the stand-in for a mailer in go-live.md


class Reader:
    """Carries out a guide's blocks in the current folder, and notes what the guide misquotes."""

    def __init__(self, request, cleanup, port):
        self.request = request  # for the fixtures that only some commands need
        self.cleanup = cleanup  # stops the servers that the guide starts
        self.port = port  # on which such a server listens
        self.output = ""  # of the latest `sh` block
        self.misquoted = []

    def follow(self, section):
        for language, file, code in blocks(section):
            if file:
                path = Path(file.removeprefix(">>"))
                before = path.read_text() + "\n" if file.startswith(">>") else ""
                path.write_text(before + code)
            elif language == "toml":
                parse_config(code)
            elif language == "sh":
                with redirect_stdout(io.StringIO()) as screen, redirect_stderr(screen):
                    for line in code.splitlines():
                        self.run(line)
                self.output = screen.getvalue()
                print(code, self.output, sep="\n")  # pytest shows this if the guide is wrong
            elif language == "text":
                self.misquoted += missing_from(self.output, code)

    def run(self, line):
        match shlex.split(line, comments=True):
            case ["cfo", "demo", "--workspace", folder]:
                Path(folder).symlink_to(self.request.getfixturevalue("finished_demo"))
            case ["cfo", *arguments]:
                exit_code = cli.app(arguments, standalone_mode=False) or 0
                assert exit_code == (1 if line.endswith("# exits with 1") else 0), line
            case ["export", assignment]:
                self.request.getfixturevalue("monkeypatch").setenv(*assignment.split("=", 1))
            case ["head", "-n", count, file]:
                print(*Path(file).read_text().splitlines()[: int(count)], sep="\n")
            case ["python", script]:
                runpy.run_path(script)
            case ["python", script, "&"]:
                server = self.cleanup.enter_context(subprocess.Popen([sys.executable, script]))
                self.cleanup.callback(server.terminate)
                wait_until_listening(self.port)
            case _:
                pytest.fail(f"This test cannot run: {line}")


def wait_until_listening(port):
    deadline = time.monotonic() + 30
    while time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.05)
    pytest.fail("The guide's server did not start.")


@contextmanager
def undone_afterwards(backup):
    """Put the current folder's files back as they were."""
    shutil.copytree(".", backup)
    yield
    for path in list(Path().iterdir()):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    for path in list(backup.iterdir()):
        shutil.move(path, ".")
    backup.rmdir()


@pytest.fixture(scope="module")
def finished_demo(tmp_path_factory):
    """Return the workspace of a demo, which is run once for all the guides that read its results."""
    workspace = tmp_path_factory.mktemp("demo") / "workspace"
    with pytest.MonkeyPatch.context() as patch:
        # Compile in this process, where the other guides need the same kernels anyway.
        patch.setattr(warm_up, "warming_up", nullcontext)
        cfo.demo(workspace=workspace)
    return workspace


@pytest.fixture
def printed_warnings(monkeypatch):
    """Print cfo's warnings as the command does, for this test alone."""
    monkeypatch.setattr(log, "handlers", [])
    monkeypatch.setattr(log, "propagate", log.propagate)
    level = log.level
    print_notices()
    log.setLevel(logging.WARNING)  # Notes on progress depend on the machine's speed.
    yield
    log.setLevel(level)


@pytest.mark.usefixtures("printed_warnings")
@pytest.mark.parametrize("page", [page for page in GUIDES if page != "tutorial.md"])
def test_a_guide_can_be_followed_and_quotes_real_output(page, request, tmp_path_factory):
    if page == "containers.md":
        request.getfixturevalue("bucket")  # It points the AWS variables at a local stand-in.
    port = free_port()
    text = re.sub(rf"(?<=[: ]){RECEIVER_PORT}\b", str(port), PAGES[page])
    backup = tmp_path_factory.mktemp("guide") / "backup"
    with ExitStack() as cleanup:
        reader = Reader(request, cleanup, port)
        for section in re.split(r"(?m)^(?=###? )", text):
            with undone_afterwards(backup) if section.startswith("###") else nullcontext():
                reader.follow(section)
    assert reader.misquoted == []
