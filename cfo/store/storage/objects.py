"""This module makes the S3 requests that a workspace in a bucket needs.

An *object* is S3's word for a stored file. All of a workspace's objects are under one prefix, and
no request leaves it. An object's *ETag* changes with its content. A *conditional write* succeeds
only if the ETag is still the one that the writer saw, and the locks in head.py rest on that.
"""

import email.utils
from typing import NamedTuple

from cfo.base.errors import CfoError
from cfo.base.files.bucket import Address, error_code
from cfo.store.storage.interface import BUCKET_FOLDER

# S3 gives one of these error codes when the condition of a write does not hold.
_CONDITION_FAILED = ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey")
_PROBE = "probe"  # the name of an empty object on which conditional writes are tried out
_WRONG_ETAG = '"00000000000000000000000000000000"'


class Fetched(NamedTuple):
    content: bytes
    etag: str
    time: float  # when it was fetched, by the store's own clock, in seconds since 1970


class Objects:
    """This reads and writes one workspace's objects, by their names within its prefix."""

    def __init__(self, workspace: Address) -> None:
        self.workspace = workspace
        self._bucket, self._prefix = Address(f"{workspace}/{BUCKET_FOLDER}/").bucket_and_key

    def get(self, name: str) -> Fetched | None:
        """Return the object, or None if there is none of that name."""
        key = self._prefix + name
        with self.workspace.client("read") as client:
            try:
                answer = client.get_object(Bucket=self._bucket, Key=key)
            except client.exceptions.ClientError as error:
                # If the credentials may list only their own prefix, S3 answers "access denied" for
                # an object that is not there. A listing tells that from a real refusal.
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
        """Write the object only if it still has that ETag, and return whether it was written.

        With an ETag of None, write it only if it does not exist.
        """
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
                    raise self._no_conditions_error() from None
                raise
        return True

    def check_conditions(self) -> None:
        """Raise `CfoError` if the store accepts a write whose condition does not hold."""
        self.put(_PROBE, b"")
        if self.put_if(_PROBE, b"", None) or self.put_if(_PROBE, b"", _WRONG_ETAG):
            self.delete(_PROBE)
            raise self._no_conditions_error()

    def _no_conditions_error(self) -> CfoError:
        return CfoError(
            f"The store behind {self.workspace} does not honour conditional writes (If-Match and "
            "If-None-Match), so two runs could mail the same people. Nothing was changed. Use a store "
            "that does, or a folder on a disk that lasts."
        )

    def names(self, start: str) -> list[str]:
        """Return the names of the objects that begin with `start`."""
        with self.workspace.client("listed") as client:
            pages = client.get_paginator("list_objects_v2").paginate(
                Bucket=self._bucket, Prefix=self._prefix + start
            )
            keys = [entry["Key"] for page in pages for entry in page.get("Contents", ())]
        return [key.removeprefix(self._prefix) for key in keys]

    def delete(self, name: str) -> None:
        with self.workspace.client("cleared of its old objects") as client:
            client.delete_object(Bucket=self._bucket, Key=self._prefix + name)
