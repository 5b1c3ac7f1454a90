"""s3:// addresses, with as much of `Path` as cfo needs."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

from cfo.base.errors import CfoError, first_line

_SCHEME = "s3://"


class Address(str):
    @property
    def key(self) -> str:
        """With its bucket, as pyarrow takes it."""
        return self.removeprefix(_SCHEME)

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
        return self._kind() == "File"

    def is_dir(self) -> bool:
        return self._kind() == "Directory"

    def _kind(self) -> str:
        with self._store("read") as store:
            return str(store.get_file_info(self.key).type.name)

    def objects(self) -> list[tuple["Address", int, int]]:
        """The object, or all under the prefix, each with its size and its time in nanoseconds."""
        from pyarrow import fs

        wanted = [self.key] if self.is_file() else fs.FileSelector(self.key, recursive=True)
        with self._store("listed") as store:
            found = [each for each in store.get_file_info(wanted) if each.is_file]
        # Times are whole seconds. Read within the second of a write, a later one would go unseen.
        newest = max((each.mtime_ns for each in found), default=0) / 1e9
        time.sleep(min(max(newest + 1 - time.time(), 0), 1))
        return [(Address(_SCHEME + each.path), each.size, each.mtime_ns) for each in found]

    @contextmanager
    def open(self, mode: str = "rb") -> Iterator[Any]:
        with self._store("read") as store, store.open_input_file(self.key) as file:
            yield file

    def read_bytes(self) -> bytes:
        with self.open() as file:
            return bytes(file.read())

    def download(self, folder: Path) -> Path:
        with self.open() as source, (folder / "object").open("wb") as target:
            while chunk := source.read(32 << 20):
                target.write(chunk)
        return folder / "object"

    def upload(self, file: Path) -> None:
        """An object appears only once it is whole."""
        with self._store("written") as store:
            content = file.read_bytes()
            with store.open_output_stream(self.key, compression=None) as target:
                target.write(content)

    def unlink(self) -> None:
        with self._store("removed") as store:
            store.delete_file(self.key)

    @contextmanager
    def _store(self, verb: str) -> Iterator[Any]:
        import pyarrow

        environment = tuple(sorted(item for item in os.environ.items() if item[0][:4] == "AWS_"))
        try:
            yield _connect(self.key.partition("/")[0], environment)
        except (OSError, pyarrow.ArrowException) as error:
            raise CfoError(
                f"{self} cannot be {verb} ({first_line(error)}). Check the address, and "
                "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_REGION and AWS_ENDPOINT_URL."
            ) from None


Location = Path | Address


def located(place: str | Path) -> Location:
    """A `Path` has lost one slash of s3://, and is understood all the same."""
    scheme = re.match(r"(?i)s3a?:/+(?=[^/])", str(place))
    return Address(_SCHEME + str(place)[scheme.end() :].rstrip("/")) if scheme else Path(place)


def local_copy(place: Location, scratch: Path) -> Path:
    return place.download(scratch) if isinstance(place, Address) else place


@cache
def _connect(bucket: str, environment: tuple[tuple[str, str], ...]) -> Any:
    from pyarrow import fs

    given = dict(environment)
    endpoint = given.get("AWS_ENDPOINT_URL_S3") or given.get("AWS_ENDPOINT_URL")
    region = given.get("AWS_REGION") or given.get("AWS_DEFAULT_REGION")
    return fs.S3FileSystem(
        region=region or ("us-east-1" if endpoint else fs.resolve_s3_region(bucket)),
        endpoint_override=endpoint or None,
        connect_timeout=20,
        request_timeout=60,
    )
