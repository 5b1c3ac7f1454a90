"""This package keeps a workspace's files, either in a local folder or in an S3 bucket.

interface.py says what both kinds offer, and folder.py and bucket.py implement it. The bucket's kind
is built from objects.py (the S3 requests), head.py (its locks and commits) and mirror.py (its local
copy). Importing this package loads neither DuckDB nor boto3, so that commands start quickly.
"""

import os
import re
from pathlib import Path

from cfo.base.errors import require
from cfo.base.files.bucket import Address, located
from cfo.store.storage.folder import FolderStorage
from cfo.store.storage.interface import Storage

Place = str | Path


def storage_at(given: Place | Storage | None) -> Storage:
    """Return the storage at the given place, or else at $CFO_WORKSPACE, or else in ./cfo-work."""
    if isinstance(given, Storage):
        return given
    text = str(given or os.environ.get("CFO_WORKSPACE") or "cfo-work")
    place = located(text)
    if isinstance(place, Address):
        from cfo.store.storage.bucket import BucketStorage

        return BucketStorage(place)
    # A scheme has two letters or more, unlike a Windows drive such as C:.
    has_other_scheme = re.match(r"[A-Za-z][\w+]+:(/|$)", text)
    require(
        not has_other_scheme,
        f"The workspace {text} is neither a folder nor like s3://BUCKET/PREFIX. For another store "
        "that speaks S3, use an s3:// address and set AWS_ENDPOINT_URL.",
    )
    folder = place.expanduser()
    require(not folder.is_file(), f"{folder} is a file. Give --workspace a folder.")
    return FolderStorage(folder)
