"""Remake format_N.tar.xz and surface_N.json with the released code, whatever the checkout holds.

    python -m tests.release.remake [N...]

It needs git, and the right to create the folder `BUILT_IN`, which it removes afterwards.
"""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from .fixture import BUILT_IN, RELEASES

CHECKOUT = Path(__file__).resolve().parents[2]


def remake(release):
    exported = subprocess.check_output(["git", "archive", release.commit, "cfo"], cwd=CHECKOUT)
    with tempfile.TemporaryDirectory() as code:
        with tarfile.open(fileobj=io.BytesIO(exported)) as archive:
            archive.extractall(code, filter="data")
        try:
            BUILT_IN.mkdir()
        except OSError as error:
            sys.exit(f"{BUILT_IN} cannot be made ({error.strerror}). Nothing was changed.")
        try:
            subprocess.run(
                [sys.executable, "-m", f"tests.release.record_{release.format}", code],
                cwd=BUILT_IN,
                env=os.environ | {"PYTHONPATH": os.pathsep.join([code, str(CHECKOUT)])},
                check=True,
            )
        finally:
            shutil.rmtree(BUILT_IN)


if __name__ == "__main__":
    for each in RELEASES:
        if str(each.format) in sys.argv[1:] or not sys.argv[1:]:
            remake(each)
