"""A local copy of a bucket's workspace, kept in step by moving only what has changed.

Files are cut into *chunks*, and each chunk is a compressed object that never changes. A *manifest*
lists the chunks of some files, and is an object too. The events have a manifest of their own, since
most commits leave them alone.

An object's name starts with the version of the head at which its writer took the lock, and is never
used again. So whatever is that old and in no manifest can be deleted at any later time.
"""

import hashlib
import json
import os
import uuid
import zlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from cfo.base.files.durable import file_stamp
from cfo.store.storage.interface import DATABASE, EVENTS, WRITE_AHEAD_LOG
from cfo.store.storage.objects import Objects
from cfo.store.storage.scratch import SCRATCH

OTHER_FILES = "files"
_DATA = "data/"
_THREADS = 8
# DuckDB's file is three headers and then blocks, each of which it writes whole.
_HEADER_BYTES, _BLOCK_BYTES = 3 * 4096, 256 << 10
_LOG_CHUNK_BYTES = 64 << 10  # The last one is sent again with each commit.
_CHUNK_BYTES = 16 << 20


class Chunk(NamedTuple):
    digest: str
    object: str
    size: int


Manifest = dict[str, list[Chunk]]  # by the path of the file within the workspace


class Missing(Exception):
    """An object is gone or damaged. A later commit may have replaced it."""


class Mirror:
    """Its methods take and give `manifests`: the object of each, under `EVENTS` and `OTHER_FILES`."""

    def __init__(self, objects: Objects, folder: Path) -> None:
        self.objects, self.folder = objects, folder
        self._manifests: dict[str, Manifest] = {}  # by their object
        self._on_disk: dict[
            str, tuple[tuple[int, ...], list[Chunk]]
        ] = {}  # each with its file's stamp

    def pull(self, manifests: dict[str, str], parts: Iterable[str]) -> None:
        """Make these parts of the folder what the manifests say, whatever was done to them here."""
        for part in parts:
            wanted = self._manifest(manifests.get(part))
            for path in self._paths(part) - wanted.keys():
                (self.folder / path).unlink()
            self._remove_empty_folders()
            fetches = [
                each for path, chunks in wanted.items() for each in self._prepare(path, chunks)
            ]
            with ThreadPoolExecutor(_THREADS) as pool:
                list(pool.map(lambda each: self._fetch(*each), fetches))
            self._on_disk |= {
                path: (file_stamp(self.folder / path), own) for path, own in wanted.items()
            }

    def push(self, manifests: dict[str, str], parts: Iterable[str], version: int) -> dict[str, str]:
        """Upload what is new in these parts of the folder, and return the manifests to commit."""
        pushed = dict(manifests)
        for part in parts:
            old = self._manifest(manifests.get(part))
            stored = {chunk.digest: chunk for chunks in old.values() for chunk in chunks}
            local = {path: self._chunks(path) for path in sorted(self._paths(part))}
            uploads = {
                chunk.digest: (path, offset, chunk)
                for path, chunks in local.items()
                for offset, chunk in _with_offsets(chunks)
                if chunk.digest not in stored
            }
            with ThreadPoolExecutor(_THREADS) as pool:
                sent = pool.map(lambda each: self._upload(version, *each), uploads.values())
                stored |= {chunk.digest: chunk for chunk in sent}
            new = {
                path: [stored[chunk.digest] for chunk in chunks] for path, chunks in local.items()
            }
            if new != old:
                pushed[part] = self._put(json.dumps(new).encode(), version)
                self._manifests[pushed[part]] = new
        return pushed

    def delete_unused(self, manifests: dict[str, str], version: int) -> None:
        """Delete the objects of that version or earlier which these manifests do not need."""
        used = set(manifests.values())
        for name in manifests.values():
            used |= {chunk.object for chunks in self._manifest(name).values() for chunk in chunks}
        next_version = f"{_DATA}{version + 1:012}"
        unused = [
            name for name in self.objects.names(_DATA) if name < next_version and name not in used
        ]
        with ThreadPoolExecutor(_THREADS) as pool:
            list(pool.map(self.objects.delete, unused))

    def _paths(self, part: str) -> set[str]:
        """Return the files of a part."""
        found = set()
        for parent, folders, names in os.walk(self.folder):
            folders[:] = [name for name in folders if not name.startswith(SCRATCH)]
            inside = Path(parent).relative_to(self.folder)
            if (inside.parts[:1] == (EVENTS,)) == (part == EVENTS):
                found |= {
                    (inside / name).as_posix() for name in names if not name.startswith(SCRATCH)
                }
        return found

    def _remove_empty_folders(self) -> None:
        for parent, _, _ in os.walk(self.folder / EVENTS, topdown=False):
            if not any(Path(parent).iterdir()):
                Path(parent).rmdir()

    def _chunks(self, path: str) -> list[Chunk]:
        """Return the chunks that a local file has now. Their objects may not be known."""
        file = self.folder / path
        if not file.exists():
            return []
        stamp, known = self._on_disk.get(path, ((), []))
        # Two quick writes can leave the same stamp, so it is trusted only for events, which never change.
        if path.startswith(f"{EVENTS}/") and stamp == file_stamp(file):
            return known
        chunks = []
        with file.open("rb") as source:
            while content := source.read(_chunk_size(path, source.tell())):
                chunks.append(Chunk(_digest(content), "", len(content)))
        self._on_disk[path] = file_stamp(file), chunks
        return chunks

    def _prepare(self, path: str, chunks: list[Chunk]) -> list[tuple[str, int, Chunk]]:
        """Give the local file its size, and return the chunks that it lacks."""
        present = {(offset, chunk.digest) for offset, chunk in _with_offsets(self._chunks(path))}
        file, size = self.folder / path, sum(chunk.size for chunk in chunks)
        if not file.exists() or file.stat().st_size != size:
            file.parent.mkdir(parents=True, exist_ok=True)
            with file.open("ab") as target:
                target.truncate(size)
        return [
            (path, at, chunk)
            for at, chunk in _with_offsets(chunks)
            if (at, chunk.digest) not in present
        ]

    def _fetch(self, path: str, offset: int, chunk: Chunk) -> None:
        content = self._get(chunk.object)
        if _digest(content) != chunk.digest:
            raise Missing(chunk.object)
        with (self.folder / path).open("r+b") as target:
            target.seek(offset)
            target.write(content)

    def _upload(self, version: int, path: str, offset: int, chunk: Chunk) -> Chunk:
        with (self.folder / path).open("rb") as source:
            source.seek(offset)
            content = source.read(chunk.size)
        return chunk._replace(
            object=self._put(content, version, compress=not path.endswith(".parquet"))
        )

    def _manifest(self, name: str | None) -> Manifest:
        if name is None:
            return {}
        if name not in self._manifests:
            listed = json.loads(self._get(name))
            if any(Path(path).is_absolute() or ".." in Path(path).parts for path in listed):
                raise Missing(name)
            self._manifests[name] = {
                path: [Chunk(*each) for each in own] for path, own in listed.items()
            }
        return self._manifests[name]

    def _get(self, name: str) -> bytes:
        fetched = self.objects.get(name)
        try:
            return zlib.decompress(fetched.content if fetched else b"")
        except zlib.error:
            raise Missing(name) from None

    def _put(self, content: bytes, version: int, compress: bool = True) -> str:
        name = f"{_DATA}{version:012}-{uuid.uuid4().hex[:16]}"
        self.objects.put(name, zlib.compress(content, level=1 if compress else 0))
        return name


def _chunk_size(path: str, offset: int) -> int:
    if path == DATABASE:
        return _BLOCK_BYTES if offset else _HEADER_BYTES
    return _LOG_CHUNK_BYTES if path == WRITE_AHEAD_LOG else _CHUNK_BYTES


def _with_offsets(chunks: list[Chunk]) -> Iterator[tuple[int, Chunk]]:
    offset = 0
    for chunk in chunks:
        yield offset, chunk
        offset += chunk.size


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]
