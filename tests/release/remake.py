"""Remake format_1.tar.xz and surface.json with the released code, whatever the checkout holds.

    python -m tests.release.remake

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

from .fixture import BUILT_IN, COMMIT

CHECKOUT = Path(__file__).resolve().parents[2]


def main():
    exported = subprocess.check_output(["git", "archive", COMMIT, "cfo"], cwd=CHECKOUT)
    with tempfile.TemporaryDirectory() as release:
        with tarfile.open(fileobj=io.BytesIO(exported)) as archive:
            archive.extractall(release, filter="data")
        try:
            BUILT_IN.mkdir()
        except OSError as error:
            sys.exit(f"{BUILT_IN} cannot be made ({error.strerror}). Nothing was changed.")
        try:
            subprocess.run(
                [sys.executable, "-m", "tests.release.record", release],
                cwd=BUILT_IN,
                env=os.environ | {"PYTHONPATH": os.pathsep.join([release, str(CHECKOUT)])},
                check=True,
            )
        finally:
            shutil.rmtree(BUILT_IN)


if __name__ == "__main__":
    main()
