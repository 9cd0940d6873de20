"""The files of a corpus. Hidden ones are not part of it."""

import os
import stat
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import anyio.to_thread

from bats_server.documents.document import (
    CORPUS_SCHEME,
    READING_VERSION,
    Document,
    FailedAttemptError,
    UnreadableError,
)
from bats_server.documents.workers import Share
from bats_server.net.retries import ServiceError

LARGEST_DOCUMENT = 50_000_000
_RECORD_ENDINGS = (".jsonl", ".ndjson", ".jsonl.gz", ".ndjson.gz", ".json.gz", ".parquet")


class File(NamedTuple):
    name: str
    """Its path within the corpus."""
    path: str
    size: int
    stamp: str
    """It changes when the file does."""

    @property
    def url(self) -> str:
        return CORPUS_SCHEME + quote(self.name)

    @property
    def holds_records(self) -> bool:
        return self.name.lower().endswith(_RECORD_ENDINGS)


def scan(root: Path) -> dict[str, File]:
    """By name. A folder that cannot be opened is listed like a file, so that it gets reported like one."""
    try:
        return {file.name: file for file in walk(root)}
    except OSError as error:
        raise ServiceError(f"the corpus {root} cannot be read ({error.strerror})") from None


def walk(root: Path) -> Iterator[File]:
    return _walk(str(root), "") if root.is_dir() else iter([_file(root.name, str(root), root.stat())])


async def read_file(file: File, workers: Share) -> Document:
    """Raises `UnreadableError`."""
    if file.size > LARGEST_DOCUMENT:
        raise UnreadableError(f"it is larger than the limit of {LARGEST_DOCUMENT // 10**6} MB")
    try:
        data = await anyio.to_thread.run_sync(Path(file.path).read_bytes)
    except OSError as error:
        raise FailedAttemptError(f"it cannot be opened ({error.strerror})") from None
    document = await workers.read(data, file.url)
    return replace(document, title=document.title or Path(file.name).stem)


def _walk(folder: str, prefix: str) -> Iterator[File]:
    with os.scandir(folder) as listing:
        entries = sorted(
            (each for each in listing if not each.name.startswith(".")), key=lambda each: each.name
        )
    for entry in entries:
        name = prefix + entry.name.encode(errors="replace").decode()
        try:
            if entry.is_dir(follow_symlinks=False):
                yield from _walk(entry.path, f"{name}/")
            elif stat.S_ISREG((status := entry.stat()).st_mode):
                yield _file(name, entry.path, status)
        except OSError:
            yield File(name, entry.path, 0, "unreadable")


def _file(name: str, path: str, status: os.stat_result) -> File:
    stamp = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}:{READING_VERSION}"
    return File(name, path, status.st_size, stamp)
