"""The S3 requests that a workspace in a bucket needs. All of them stay within its prefix."""

import email.utils
from typing import NamedTuple

from cfo.base.errors import CfoError
from cfo.base.files.bucket import Address, error_code
from cfo.store.storage.interface import BUCKET_FOLDER

_CONDITION_FAILED = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")
_PROBE = "probe"


class Fetched(NamedTuple):
    content: bytes
    etag: str
    time: float  # by the store's own clock, in seconds since 1970


class Objects:
    """The objects of one workspace, by their names within it."""

    def __init__(self, workspace: Address) -> None:
        self.workspace = workspace
        self._bucket, self._prefix = Address(f"{workspace}/{BUCKET_FOLDER}/").bucket_and_key

    def get(self, name: str) -> Fetched | None:
        """Return None if there is no such object."""
        key = self._prefix + name
        with self.workspace.client("read") as client:
            try:
                answer = client.get_object(Bucket=self._bucket, Key=key)
            except client.exceptions.ClientError as error:
                # To a key that may list only its own prefix, S3 says 403 for what is not there.
                is_hidden = error_code(error) == "AccessDenied" and name not in self.names(name)
                if error_code(error) == "NoSuchKey" or is_hidden:
                    return None
                raise
            # A proxy may add a second date to the header, after a comma.
            date = answer["ResponseMetadata"]["HTTPHeaders"]["date"].partition("GMT")[0] + "GMT"
            time = email.utils.parsedate_to_datetime(date).timestamp()
            return Fetched(answer["Body"].read(), answer["ETag"], time)

    def put(self, name: str, content: bytes) -> None:
        with self.workspace.client("written") as client:
            client.put_object(Bucket=self._bucket, Key=self._prefix + name, Body=content)

    def put_if(self, name: str, content: bytes, etag: str | None) -> bool:
        """Write only if the object still has that ETag or, with None, is not there. Return whether it was."""
        condition = {"IfMatch": etag} if etag else {"IfNoneMatch": "*"}
        with self.workspace.client("written") as client:
            try:
                client.put_object(
                    Bucket=self._bucket, Key=self._prefix + name, Body=content, **condition
                )
            except client.exceptions.ClientError as error:
                if error_code(error) in _CONDITION_FAILED:
                    return False
                if error_code(error) == "NotImplemented":
                    raise self._unconditional() from None
                raise
        return True

    def check_conditions(self) -> None:
        """Refuse a store that takes a write whose condition does not hold."""
        self.put(_PROBE, b"")
        if self.put_if(_PROBE, b"", None) or self.put_if(_PROBE, b"", '"' + "0" * 32 + '"'):
            self.delete(_PROBE)
            raise self._unconditional()

    def _unconditional(self) -> CfoError:
        return CfoError(
            f"The store behind {self.workspace} does not honour conditional writes (If-Match and "
            "If-None-Match), so two runs could mail the same people. Nothing was changed. Use a store "
            "that does, or a folder on a disk that lasts."
        )

    def names(self, start: str) -> list[str]:
        """Return the names that start so."""
        with self.workspace.client("listed") as client:
            pages = client.get_paginator("list_objects_v2").paginate(
                Bucket=self._bucket, Prefix=self._prefix + start
            )
            keys = [each["Key"] for page in pages for each in page.get("Contents", ())]
        return [key.removeprefix(self._prefix) for key in keys]

    def delete(self, name: str) -> None:
        with self.workspace.client("cleared of its old objects") as client:
            client.delete_object(Bucket=self._bucket, Key=self._prefix + name)
