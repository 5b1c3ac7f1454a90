"""s3:// addresses, with as much of `Path` as cfo needs."""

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


class Address(str):
    @property
    def bucket_and_key(self) -> tuple[str, str]:
        bucket, _, key = self.removeprefix(_SCHEME).partition("/")
        return bucket, key

    @property
    def _place(self) -> dict[str, str]:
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
        return self._head() is not None

    def is_dir(self) -> bool:
        return next(self._listing(1), None) is not None or not self._place["Key"]

    def _head(self) -> dict[str, Any] | None:
        with self.client("read") as client:
            try:
                return dict(client.head_object(**self._place)) if self._place["Key"] else None
            except client.exceptions.ClientError as error:
                code = error_code(error)
                if code == "404" or (code == "403" and self._is_shown_to_be_no_object()):
                    return None
                raise

    def _is_shown_to_be_no_object(self) -> bool:
        """Ask a listing, since a key that is limited to one prefix gets 403 where others get 404.

        That happens for an object that is not there, and for the name of the prefix itself.
        """
        bucket, key = self.bucket_and_key
        with suppress(CfoError), self.client("listed") as client:
            first = client.list_objects_v2(Bucket=bucket, Prefix=key, MaxKeys=1).get("Contents", ())
            return all(each["Key"] != key for each in first)
        with suppress(CfoError):
            return self.is_dir()
        return False

    def _listing(self, page_size: int = 1000) -> Iterator[dict[str, Any]]:
        bucket, key = self.bucket_and_key
        with self.client("listed") as client:
            for page in client.get_paginator("list_objects_v2").paginate(
                Bucket=bucket, Prefix=key and f"{key}/", MaxKeys=page_size
            ):
                yield from page.get("Contents", ())

    def objects(self) -> list[tuple["Address", int, int]]:
        """The object, or all under the prefix, each with its size and its time in nanoseconds."""
        head, bucket = self._head(), _SCHEME + self._place["Bucket"]
        listed = (
            [(self, head["ContentLength"], head["LastModified"])]
            if head
            else [(f"{bucket}/{e['Key']}", e["Size"], e["LastModified"]) for e in self._listing()]
        )
        found = [
            (Address(name), size, round(written.timestamp() * 1000) * 10**6)
            for name, size, written in listed
            if not name.endswith("/")
        ]
        # Times are whole seconds. Read within the second of a write, a later one would go unseen.
        newest = max((written for _, _, written in found), default=0) / 1e9
        time.sleep(min(max(newest + 1 - time.time(), 0), 1))
        return found

    @contextmanager
    def open(self, mode: str = "rb") -> Iterator[Any]:
        with self.client("read") as client:
            yield io.BufferedReader(_Ranges(client, self._place), 8 << 20)

    def read_bytes(self) -> bytes:
        with self.client("read") as client:
            return bytes(client.get_object(**self._place)["Body"].read())

    def download(self, folder: Path) -> Path:
        with self.client("read") as client, (folder / "object").open("wb") as target:
            target.writelines(client.get_object(**self._place)["Body"].iter_chunks(32 << 20))
        return folder / "object"

    def upload(self, file: Path) -> None:
        """An object appears only once it is whole."""
        with self.client("written") as client, file.open("rb") as content:
            client.upload_fileobj(content, **self._place)

    def unlink(self) -> None:
        with self.client("removed") as client:
            client.delete_object(**self._place)

    @contextmanager
    def client(self, verb: str) -> Iterator[Any]:
        """Yield boto3's client. An error of its becomes "ADDRESS cannot be VERB"."""
        from botocore.exceptions import BotoCoreError, ClientError

        environment = tuple(sorted(item for item in os.environ.items() if item[0][:4] == "AWS_"))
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


class _Ranges(io.RawIOBase):
    """An object as a file that can seek, so that a zip's index is read without the rest."""

    def __init__(self, client: Any, place: dict[str, str]) -> None:
        self.client, self.place, self.at = client, place, 0
        self.size = int(client.head_object(**place)["ContentLength"])

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.at = max(offset + (0, self.at, self.size)[whence], 0)
        return self.at

    def readinto(self, buffer: Any) -> int:
        count = max(min(len(buffer), self.size - self.at), 0)
        if count:
            wanted = f"bytes={self.at}-{self.at + count - 1}"
            buffer[:count] = self.client.get_object(**self.place, Range=wanted)["Body"].read()
        self.at += count
        return count


Location = Path | Address


def located(place: str | Path) -> Location:
    """A `Path` has lost one slash of s3://, and is understood all the same."""
    scheme = re.match(r"(?i)s3a?:/+(?=[^/])", str(place))
    return Address(_SCHEME + str(place)[scheme.end() :].rstrip("/")) if scheme else Path(place)


def local_copy(place: Location, scratch: Path) -> Path:
    return place.download(scratch) if isinstance(place, Address) else place


@cache
def _connect(environment: tuple[tuple[str, str], ...]) -> Any:
    """By boto3, since pyarrow's file system refuses keys such as a//b."""
    import boto3
    from botocore.config import Config

    # boto3 reads AWS_DEFAULT_REGION and the profile's region by itself, but not this variable.
    region = dict(environment).get("AWS_REGION") or None
    # Stores that only resemble S3 may not know its newer checksums.
    patience = Config(
        connect_timeout=20, read_timeout=60, request_checksum_calculation="when_required"
    )
    return boto3.Session().client("s3", region_name=region, config=patience)
