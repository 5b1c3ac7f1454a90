"""This module lets an s3:// address be used like a `Path`, as far as cfo needs.

`located` turns what the user typed into a `Location`: a `Path` or an `Address`. In S3, a *key* is
the name of an *object* (a file) within its bucket. S3 has no folders, so an address counts as a
folder if some key begins with it and a slash.
"""

import io
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

from cfo.base.errors import CfoError, first_line

_SCHEME = "s3://"
_READ_AHEAD_BYTES, _DOWNLOAD_CHUNK_BYTES = 8 << 20, 32 << 20


class Address(str):
    """An address is a text like s3://BUCKET/KEY, with the methods of `Path` that cfo uses."""

    @property
    def bucket_and_key(self) -> tuple[str, str]:
        bucket, _, key = self.removeprefix(_SCHEME).partition("/")
        return bucket, key

    @property
    def _request_fields(self) -> dict[str, str]:
        """Return the keyword arguments by which boto3 names this object."""
        return dict(zip(("Bucket", "Key"), self.bucket_and_key, strict=True))

    @property
    def name(self) -> str:
        return self.rpartition("/")[2]

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @property
    def parent(self) -> "Address":
        return Address(self.rpartition("/")[0])

    def __truediv__(self, name: str) -> "Location":
        return located(name if name.startswith(("/", _SCHEME)) else f"{self}/{name}")

    def resolve(self) -> "Address":
        return self

    def is_file(self) -> bool:
        return self._metadata() is not None

    def is_dir(self) -> bool:
        has_objects = next(self._listing(page_size=1), None) is not None
        _, key = self.bucket_and_key
        return has_objects or not key  # A whole bucket is a folder, even if it is empty.

    def _metadata(self) -> dict[str, Any] | None:
        """Return what S3 knows of the object, such as its size, or None if there is no such object."""
        with self.client("read") as client:
            try:
                return (
                    dict(client.head_object(**self._request_fields))
                    if self._request_fields["Key"]
                    else None
                )
            except client.exceptions.ClientError as error:
                code = error_code(error)
                if code == "404" or (code == "403" and self._listing_shows_no_object()):
                    return None
                raise

    def _listing_shows_no_object(self) -> bool:
        """Return whether a listing shows that there is no object at this address.

        Credentials that are limited to one prefix get the error 403 where others get 404: for an
        object that is not there, and for the name of the prefix itself.
        """
        bucket, key = self.bucket_and_key
        with suppress(CfoError), self.client("listed") as client:
            first = client.list_objects_v2(Bucket=bucket, Prefix=key, MaxKeys=1).get("Contents", ())
            return all(entry["Key"] != key for entry in first)
        with suppress(CfoError):
            return self.is_dir()
        return False

    def _listing(self, page_size: int = 1000) -> Iterator[dict[str, Any]]:
        """Yield S3's entry for each object under this address, taken as a folder."""
        bucket, key = self.bucket_and_key
        with self.client("listed") as client:
            for page in client.get_paginator("list_objects_v2").paginate(
                Bucket=bucket, Prefix=f"{key}/" if key else "", MaxKeys=page_size
            ):
                yield from page.get("Contents", ())

    def objects(self) -> list[tuple["Address", int, int]]:
        """Return the object at this address, or else all that are under it.

        Each comes with its size in bytes and its modification time in nanoseconds since 1970.
        """
        metadata = self._metadata()
        if metadata:
            listed = [(str(self), metadata["ContentLength"], metadata["LastModified"])]
        else:
            bucket, _ = self.bucket_and_key
            listed = [
                (f"{_SCHEME}{bucket}/{entry['Key']}", entry["Size"], entry["LastModified"])
                for entry in self._listing()
            ]
        objects = [
            (Address(name), size, round(written.timestamp() * 1000) * 10**6)
            for name, size, written in listed
            if not name.endswith("/")  # Some tools make such an object to stand for a folder.
        ]
        # S3's times are whole seconds. If an object were read within the second of its writing, a
        # second write could follow with the same time, and go unnoticed. So that second is waited out.
        newest = max((written for _, _, written in objects), default=0) / 1e9
        time.sleep(min(max(newest + 1 - time.time(), 0), 1))
        return objects

    @contextmanager
    def open(self, mode: str = "rb") -> Iterator[Any]:
        with self.client("read") as client:
            yield io.BufferedReader(
                _SeekableObject(client, self._request_fields), _READ_AHEAD_BYTES
            )

    def read_bytes(self) -> bytes:
        with self.client("read") as client:
            return bytes(client.get_object(**self._request_fields)["Body"].read())

    def download(self, folder: Path) -> Path:
        """Copy the object into a local folder, and return the new file."""
        with self.client("read") as client, (folder / "object").open("wb") as target:
            target.writelines(
                client.get_object(**self._request_fields)["Body"].iter_chunks(_DOWNLOAD_CHUNK_BYTES)
            )
        return folder / "object"

    def upload(self, file: Path) -> None:
        """Store a local file at this address. The object appears only once it is whole."""
        with self.client("written") as client, file.open("rb") as content:
            client.upload_fileobj(content, **self._request_fields)

    def unlink(self) -> None:
        with self.client("removed") as client:
            client.delete_object(**self._request_fields)

    @contextmanager
    def client(self, verb: str) -> Iterator[Any]:
        """Yield boto3's client, and turn its errors into messages.

        `verb` completes the message, as "read" does in "ADDRESS cannot be read".
        """
        from botocore.exceptions import BotoCoreError, ClientError

        environment = tuple(
            sorted((name, value) for name, value in os.environ.items() if name.startswith("AWS_"))
        )
        try:
            yield _connect(environment)
        except (BotoCoreError, ClientError) as error:
            raise CfoError(
                f"{self} cannot be {verb} ({first_line(error)}). Check the address, and "
                "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_REGION and AWS_ENDPOINT_URL."
            ) from None


def error_code(error: Any) -> str:
    """Return S3's name for the fault behind one of boto3's errors."""
    return str(error.response.get("Error", {}).get("Code"))


class _SeekableObject(io.RawIOBase):
    """This reads an object by byte ranges, so that a zip's index can be read without the rest."""

    def __init__(self, client: Any, request_fields: dict[str, str]) -> None:
        self.client = client
        self.request_fields = request_fields
        self.position = 0
        self.size = int(client.head_object(**request_fields)["ContentLength"])

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self.position, io.SEEK_END: self.size}
        self.position = max(origins[whence] + offset, 0)
        return self.position

    def readinto(self, buffer: Any) -> int:
        count = max(min(len(buffer), self.size - self.position), 0)
        if count:
            wanted = f"bytes={self.position}-{self.position + count - 1}"
            answer = self.client.get_object(**self.request_fields, Range=wanted)
            buffer[:count] = answer["Body"].read()
        self.position += count
        return count


Location = Path | Address


def located(place: str | Path) -> Location:
    """Return an `Address` for an s3:// or s3a:// address, and a `Path` for anything else.

    An address that has been through `Path` has lost one of its two slashes, and is understood too.
    """
    scheme = re.match(r"(?i)s3a?:/+(?=[^/])", str(place))
    return Address(_SCHEME + str(place)[scheme.end() :].rstrip("/")) if scheme else Path(place)


def local_copy(place: Location, scratch: Path) -> Path:
    """Return a local file as it is, and download an object into the folder `scratch`."""
    return place.download(scratch) if isinstance(place, Address) else place


@cache
def _connect(environment: tuple[tuple[str, str], ...]) -> Any:
    """Return an S3 client for these AWS_ variables, which are passed in to key the cache.

    The client is boto3's, since pyarrow's file system refuses keys such as a//b.
    """
    import boto3
    from botocore.config import Config

    # boto3 reads AWS_DEFAULT_REGION and the profile's region by itself, but not this variable.
    region = dict(environment).get("AWS_REGION") or None
    # Stores that only resemble S3 may not know its newer checksums.
    config = Config(
        connect_timeout=20, read_timeout=60, request_checksum_calculation="when_required"
    )
    return boto3.Session().client("s3", region_name=region, config=config)
