"""This module keeps a local copy of a bucket's workspace in step, by moving only what has changed.

Files are cut into *chunks*, and each chunk is stored as a compressed *object* (a file in S3) that
never changes. A workspace has two *parts*: the folder of events, and all its other files. They are
apart because most commits leave the events alone. Each part has a *manifest*, an object that lists
the chunks of its files. The *head* (see head.py) holds the locks and names the current manifests,
and a writer commits by changing those names. The head's *version* grows with every change to it.

An object's name begins with the version that the head had when its writer took the lock, and is
never used again. `Mirror.delete_unused` relies on that.
"""

import hashlib
import json
import os
import uuid
import zlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from cfo.base.files.durable import file_stamp
from cfo.store.storage.interface import DATABASE, EVENTS, WRITE_AHEAD_LOG
from cfo.store.storage.objects import Objects
from cfo.store.storage.scratch import SCRATCH

EVENTS_PART, OTHER_PART = "events", "files"  # the keys under which the head names the manifests
_DATA = "data/"  # the prefix of all chunks and manifests
_THREADS = 8
# DuckDB's file is three headers and then blocks, each of which it writes whole. Chunks follow those
# bounds, so that a changed block changes only one chunk.
_ALL_HEADERS_BYTES, _BLOCK_BYTES = 3 * 4096, 256 << 10
# Each commit extends the write-ahead log's last chunk, which is then sent again. So these are small.
_LOG_CHUNK_BYTES = 64 << 10
_CHUNK_BYTES = 16 << 20  # for all other files
_NOT_STORED = ""  # in place of an object's name, in a chunk that was only read from a local file


class Chunk(NamedTuple):
    """A chunk is a stretch of a file. Manifests store these three fields in this order."""

    digest: str  # of its content
    object_name: str  # or `_NOT_STORED`, which never reaches a manifest
    size: int  # in bytes, before compression


class _Placement(NamedTuple):
    """This says where in the local copy a chunk belongs."""

    path: str
    offset: int
    chunk: Chunk


class _LocalFile(NamedTuple):
    """This is what a local file held when it was last read or written."""

    stamp: tuple[int, ...]  # its size and times, from `file_stamp`
    chunks: list[Chunk]


Manifest = dict[str, list[Chunk]]  # each file's chunks, by its path within the workspace
ManifestNames = dict[str, str]  # the name of each part's manifest object, by part


class Missing(Exception):
    """The named object is gone or damaged. If a later commit has replaced it, a retry will work."""


class Mirror:
    """A mirror is a local folder that can be filled from a workspace's objects, and stored in them."""

    def __init__(self, objects: Objects, folder: Path) -> None:
        self.objects = objects
        self.folder = folder
        self._manifest_cache: dict[str, Manifest] = {}  # by the name of the object
        self._local_files: dict[str, _LocalFile] = {}  # by path

    def pull(self, manifest_names: ManifestNames, parts: Iterable[str]) -> None:
        """Make these parts of the folder match their manifests, and so undo any local changes."""
        for part in parts:
            wanted = self._load_manifest(manifest_names.get(part))
            for path in self._local_paths(part) - wanted.keys():
                (self.folder / path).unlink()
            self._remove_empty_event_folders()
            lacking = []
            for path, chunks in wanted.items():
                lacking += self._lacking_chunks(path, chunks)
                self._resize(path, sum(chunk.size for chunk in chunks))
            with ThreadPoolExecutor(_THREADS) as pool:
                list(pool.map(self._fetch, lacking))
            for path, chunks in wanted.items():
                self._local_files[path] = _LocalFile(file_stamp(self.folder / path), chunks)

    def push(
        self, manifest_names: ManifestNames, parts: Iterable[str], version: int
    ) -> ManifestNames:
        """Upload what is new in these parts of the folder, and return the names for the head.

        `version` is the head's version when the caller took the writing lock. Nobody sees the
        upload until the caller commits those names.
        """
        new_names = dict(manifest_names)
        for part in parts:
            old = self._load_manifest(manifest_names.get(part))
            stored = {chunk.digest: chunk for chunks in old.values() for chunk in chunks}
            local = {path: self._local_chunks(path) for path in sorted(self._local_paths(part))}
            to_upload = {
                placement.chunk.digest: placement
                for path, chunks in local.items()
                for placement in _placements(path, chunks)
                if placement.chunk.digest not in stored
            }
            with ThreadPoolExecutor(_THREADS) as pool:
                uploaded = pool.map(partial(self._upload, version), to_upload.values())
                stored |= {chunk.digest: chunk for chunk in uploaded}
            new = {
                path: [stored[chunk.digest] for chunk in chunks] for path, chunks in local.items()
            }
            if new != old:
                name = self._put(json.dumps(new).encode(), version)
                self._manifest_cache[name] = new
                new_names[part] = name
        return new_names

    def delete_unused(self, manifest_names: ManifestNames, version: int) -> None:
        """Delete the objects of `version` or earlier that these manifests do not need.

        Pass the names that the caller committed, and the `version` that it gave to `push`. This is
        then safe at any later time, with no lock. A later writer's uploads have a higher version,
        and the only older objects that it can reuse are those that these manifests list.
        """
        used = set(manifest_names.values())
        for name in manifest_names.values():
            for chunks in self._load_manifest(name).values():
                used.update(chunk.object_name for chunk in chunks)
        first_later_name = _name_prefix(version + 1)
        unused = [
            name
            for name in self.objects.names(_DATA)
            if name < first_later_name and name not in used
        ]
        with ThreadPoolExecutor(_THREADS) as pool:
            list(pool.map(self.objects.delete, unused))

    def _local_paths(self, part: str) -> set[str]:
        """Return the paths of the local files that belong to a part. Scratch files belong to none."""
        paths = set()
        for parent, folders, names in os.walk(self.folder):
            folders[:] = [name for name in folders if not name.startswith(SCRATCH)]
            folder = Path(parent).relative_to(self.folder)
            part_of_folder = EVENTS_PART if folder.is_relative_to(EVENTS) else OTHER_PART
            if part_of_folder == part:
                paths |= {
                    (folder / name).as_posix() for name in names if not name.startswith(SCRATCH)
                }
        return paths

    def _remove_empty_event_folders(self) -> None:
        """Remove the event folders that have no files left, as a fresh copy would not have them."""
        for parent, _, _ in os.walk(self.folder / EVENTS, topdown=False):
            if not any(Path(parent).iterdir()):
                Path(parent).rmdir()

    def _local_chunks(self, path: str) -> list[Chunk]:
        """Return the chunks that a local file has now. They may lack the names of their objects."""
        file = self.folder / path
        if not file.exists():
            return []
        # Two quick writes can leave the same stamp. So a stamp saves the reading only for event
        # files, which are added and removed but never edited in place.
        last_seen = self._local_files.get(path)
        if path.startswith(f"{EVENTS}/") and last_seen and last_seen.stamp == file_stamp(file):
            return last_seen.chunks
        chunks = []
        with file.open("rb") as source:
            while content := source.read(_chunk_size(path, source.tell())):
                chunks.append(Chunk(_digest(content), _NOT_STORED, len(content)))
        self._local_files[path] = _LocalFile(file_stamp(file), chunks)
        return chunks

    def _lacking_chunks(self, path: str, wanted: list[Chunk]) -> list[_Placement]:
        """Return those of the wanted chunks that the local file does not have in the right place."""
        present = {
            (placement.offset, placement.chunk.digest)
            for placement in _placements(path, self._local_chunks(path))
        }
        return [
            placement
            for placement in _placements(path, wanted)
            if (placement.offset, placement.chunk.digest) not in present
        ]

    def _resize(self, path: str, size: int) -> None:
        """Create, cut or extend a local file, so that its chunks can be written in any order."""
        file = self.folder / path
        if not file.exists() or file.stat().st_size != size:
            file.parent.mkdir(parents=True, exist_ok=True)
            with file.open("ab") as target:
                target.truncate(size)

    def _fetch(self, placement: _Placement) -> None:
        """Download a chunk, check it, and write it into its local file."""
        path, offset, chunk = placement
        content = self._get(chunk.object_name)
        if _digest(content) != chunk.digest:
            raise Missing(chunk.object_name)
        with (self.folder / path).open("r+b") as target:
            target.seek(offset)
            target.write(content)

    def _upload(self, version: int, placement: _Placement) -> Chunk:
        """Store a chunk of a local file, and return it with the name of its new object."""
        path, offset, chunk = placement
        with (self.folder / path).open("rb") as source:
            source.seek(offset)
            content = source.read(chunk.size)
        is_compressed_already = path.endswith(".parquet")
        name = self._put(content, version, compress=not is_compressed_already)
        return chunk._replace(object_name=name)

    def _load_manifest(self, name: str | None) -> Manifest:
        """Return the manifest of that name. A part that was never stored has no name, and no files."""
        if name is None:
            return {}
        if name not in self._manifest_cache:
            listed = json.loads(self._get(name))
            # Such a path would be written outside the folder, so the manifest counts as damaged.
            if any(Path(path).is_absolute() or ".." in Path(path).parts for path in listed):
                raise Missing(name)
            self._manifest_cache[name] = {
                path: [Chunk(*fields) for fields in chunks] for path, chunks in listed.items()
            }
        return self._manifest_cache[name]

    def _get(self, name: str) -> bytes:
        fetched = self.objects.get(name)
        if fetched is None:
            raise Missing(name)
        try:
            return zlib.decompress(fetched.content)
        except zlib.error:
            raise Missing(name) from None

    def _put(self, content: bytes, version: int, compress: bool = True) -> str:
        """Store the content as a new object, and return its name."""
        name = f"{_name_prefix(version)}-{uuid.uuid4().hex[:16]}"
        # Level 0 only wraps the bytes, so that `_get` reads every object in the same way.
        self.objects.put(name, zlib.compress(content, level=1 if compress else 0))
        return name


def _name_prefix(version: int) -> str:
    """Return how the objects of a version begin. The leading zeros make names sort by version."""
    return f"{_DATA}{version:012}"


def _chunk_size(path: str, offset: int) -> int:
    """Return the most bytes that the chunk at this offset of this file may have."""
    if path == DATABASE:
        return _BLOCK_BYTES if offset else _ALL_HEADERS_BYTES
    return _LOG_CHUNK_BYTES if path == WRITE_AHEAD_LOG else _CHUNK_BYTES


def _placements(path: str, chunks: list[Chunk]) -> Iterator[_Placement]:
    offset = 0
    for chunk in chunks:
        yield _Placement(path, offset, chunk)
        offset += chunk.size


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]
