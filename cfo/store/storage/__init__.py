"""Where a workspace's files are kept: in a folder, or in a bucket. This loads no library."""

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
    if isinstance(place := located(text), Address):
        from cfo.store.storage.bucket import BucketStorage

        return BucketStorage(place)
    require(
        not re.match(r"[A-Za-z][\w+]+:(/|$)", text),
        f"The workspace {text} is neither a folder nor like s3://BUCKET/PREFIX. For another store "
        "that speaks S3, use an s3:// address and set AWS_ENDPOINT_URL.",
    )
    folder = place.expanduser()
    require(not folder.is_file(), f"{folder} is a file. Give --workspace a folder.")
    return FolderStorage(folder)
