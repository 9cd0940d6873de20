"""Brings the index of a corpus up to date. It runs in a worker thread, and may be stopped at any moment.

The store is written first, a batch at a time. The engine follows it, and the store records how far the
engine has committed. So a crash costs a few seconds of the engine's work, and a damaged engine is rebuilt
without reading the files again.
"""

import hashlib
import json
import logging
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from typing import TypeVar

import anyio
from anyio.from_thread import check_cancelled
from filelock import FileLock, Timeout
from pydantic import TypeAdapter

from bats_server.corpus import engine
from bats_server.corpus.files import File, read_file
from bats_server.corpus.location import Location
from bats_server.corpus.records import FileRecord, document_in, records_in
from bats_server.corpus.store import Store
from bats_server.documents.document import READING_VERSION, Document, FailedAttemptError, UnreadableError
from bats_server.documents.workers import WorkerQuota

T = TypeVar("T")
logger = logging.getLogger(__name__)

_BATCH_BYTES, _BATCH_ITEMS = 4_000_000, 500
_FILES_AT_ONCE = 32
_SECONDS_BETWEEN_COMMITS = 10
_PROBLEMS_KEPT = 3
_DOCUMENT = TypeAdapter(Document)


@dataclass(frozen=True)
class Summary:
    """What an update did: counts of documents, and a line for each file that could not be read."""

    documents: int
    added: int
    removed: int
    problems: list[str]
    left_out: Sequence[str] = ()
    """A line for each reason for which files were left out."""


def update(
    location: Location,
    files: dict[str, File],
    workers: WorkerQuota,
    on_progress: Callable[[float], None],
    *,
    afresh: bool,
) -> Summary:
    """Bring the index in line with `files`. It is rebuilt if it is damaged, or if `afresh` is set.

    `on_progress` is called with the fraction of the work that is done.
    """
    location.prepare()
    with _write_lock(location, on_progress):
        if not afresh:
            try:
                return _IndexUpdate(location, workers, on_progress).run(files)
            except BaseException as error:
                if not is_damage(error):
                    raise
                logger.warning("the corpus index is damaged (%s), and is built again", error)
        location.discard()
        return _IndexUpdate(location, workers, on_progress).run(files)


def is_damage(error: BaseException) -> bool:
    """Tell whether an error means that the index is damaged.

    A full disk or a lock does not. On damage the engine raises `ValueError`, or panics.
    """
    if isinstance(error, sqlite3.OperationalError):
        return str(error).startswith(("no such", "Could not decode"))
    if isinstance(error, ValueError):
        return not any(sign in str(error) for sign in ("No space left", "Permission denied", "Read-only"))
    return isinstance(error, sqlite3.DatabaseError) or type(error).__name__ == "PanicException"


@contextmanager
def _write_lock(location: Location, on_progress: Callable[[float], None]) -> Iterator[None]:
    """Hold the index's write lock. While another process has it, report that process's progress."""
    lock = FileLock(location.lock)
    while not lock.is_locked:
        try:
            lock.acquire(timeout=0.2)
        except Timeout:
            check_cancelled()
            with suppress(sqlite3.Error), closing(Store(location.store)) as store:
                on_progress(float(str(store.fact("share") or 0)))
    try:
        yield
    finally:
        lock.release()


class _IndexUpdate:
    """One pass that stores the changed files' documents, and feeds them to the search engine."""

    def __init__(
        self, location: Location, workers: WorkerQuota, on_progress: Callable[[float], None]
    ) -> None:
        self._location, self._workers, self._on_progress = location, workers, on_progress
        self._store = Store(location.store)
        self._stamps: dict[str, str] = {}
        """Each file's stamp, as the last update left it."""
        self._writer: engine.IndexWriter | None = None
        self._last_indexed_id = 0
        """The id of the last document that the engine was given."""
        self._added = self._removed = 0
        self._committed_at = time.monotonic()
        self._bytes_done, self._total_bytes = 0, 1

    def run(self, files: dict[str, File]) -> Summary:
        with closing(self._store) as store:
            store.prepare_to_write()
            self._open_engine()
            self._stamps = store.stamps()
            changed = [file for file in files.values() if self._stamps.get(file.name) != file.stamp]
            self._total_bytes = sum(file.size for file in changed) or 1
            try:
                self._apply_changes(changed, gone=self._stamps.keys() - files.keys())
            finally:
                self._writer = None  # That lets go of the engine's lock, also while an error is handled.
            documents, passages = store.counts()
            if engine.IndexReader(self._index).passages != passages:
                raise ValueError("the engine has other passages than the store")
            return Summary(documents, self._added, self._removed, store.problems())

    def _apply_changes(self, changed: list[File], gone: Iterable[str]) -> None:
        with self._store.writing():
            for name in gone:
                self._store.finish(name, None)
        self._feed_engine(is_all_the_work=not changed)
        singles = [file for file in changed if not file.holds_records]
        for batch in _batches(singles, lambda file: file.size, _FILES_AT_ONCE):
            self._store_files(batch)
        for file in (each for each in changed if each.holds_records):
            self._store_records(file)
        self._commit()
        if self._writer:
            self._writer.close()
            self._store.set_fact("checksums", json.dumps(engine.checksums(self._location.terms)))

    def _open_engine(self) -> None:
        self._last_indexed_id = int(str(self._store.fact("committed") or 0))
        if self._last_indexed_id and not self._engine_is_intact():
            logger.warning("the corpus index is damaged, and is built again")
            self._last_indexed_id = 0
        if not self._last_indexed_id:
            self._store.set_fact("committed", 0)
            self._location.discard_the_terms()
        self._index = engine.open_index(self._location.terms)

    def _engine_is_intact(self) -> bool:
        terms, expected = self._location.terms, json.loads(str(self._store.fact("checksums") or "{}"))
        try:
            is_intact = all(
                expected.get(name, found) == found for name, found in engine.checksums(terms).items()
            )
            return (
                is_intact
                and (terms / "meta.json").exists()
                and bool(engine.IndexReader(engine.open_index(terms)))
            )
        except (OSError, ValueError):
            return False

    def _store_files(self, batch: list[File]) -> None:
        outcomes = anyio.from_thread.run(_read_concurrently, batch, self._workers)
        with self._store.writing():
            for file in batch:
                outcome = outcomes[file.name]
                if isinstance(outcome, Document):
                    digest = _digest(_DOCUMENT.dump_json(outcome))
                    if not self._store.keep(file.name, 1, (digest, digest)):
                        self._add(file, 1, digest, outcome)
                    self._store.finish(file.name, file.stamp)
                else:
                    self._skip(file, outcome)
        self._bytes_done += sum(file.size for file in batch)
        self._finish_batch(self._bytes_done)

    def _skip(self, file: File, error: UnreadableError) -> None:
        """Record that a file is unreadable. After a first failure that may pass, it is retried once.

        For that it is stored under another stamp than its own, so that the next update counts it as changed.
        """
        failed_once = f"{file.stamp}:failed"
        gets_another_try = (
            isinstance(error, FailedAttemptError) and self._stamps.get(file.name) != failed_once
        )
        self._store.finish(file.name, failed_once if gets_another_try else file.stamp, str(error))

    def _store_records(self, file: File) -> None:
        problems: list[str] = []
        skipped = 0

        def readable_records() -> Iterator[FileRecord]:
            try:
                yield from records_in(file)
            except UnreadableError as error:
                problems.append(str(error))

        for batch in _batches(readable_records(), lambda record: len(record.written), _BATCH_ITEMS):
            with self._store.writing():
                found = list(filter(None, (self._store_record(file, record) for record in batch)))
            problems += found[: max(_PROBLEMS_KEPT - skipped, 0)]
            skipped += len(found)
            self._finish_batch(self._bytes_done + batch[-1].read_so_far * file.size)
        if skipped > _PROBLEMS_KEPT:
            problems.append(f"and {skipped - _PROBLEMS_KEPT} more")
        with self._store.writing():
            self._store.finish(file.name, file.stamp, ", ".join(problems))
        self._bytes_done += file.size

    def _store_record(self, file: File, record: FileRecord) -> str:
        """Store one record, and return its problem, or an empty string if it has none.

        A record that is known by its digest is not even parsed.
        """
        anywhere = _digest(record.written.encode(errors="replace"))
        in_its_place = anywhere + str(record.place).encode()
        if not self._store.keep(file.name, record.place, (anywhere, in_its_place)):
            try:
                document, is_named_by_its_place = document_in(record, file)
            except UnreadableError as error:
                return f"line {record.place} {error}"
            self._add(file, record.place, in_its_place if is_named_by_its_place else anywhere, document)
        return ""

    def _add(self, file: File, place: int, digest: bytes, document: Document) -> None:
        self._store.add(file.name, place, digest, document)
        self._added += 1

    def _finish_batch(self, bytes_done: float) -> None:
        self._feed_engine()
        self._report_progress(bytes_done / self._total_bytes)

    def _feed_engine(self, *, is_all_the_work: bool = False) -> None:
        """Give the engine the stored documents that it lacks."""
        while headings := self._store.headings_after(self._last_indexed_id, 100):
            writer = self._open_writer()
            for heading in headings:
                writer.add(heading, self._store.passages(heading.id))
            self._last_indexed_id = headings[-1].id
            if time.monotonic() - self._committed_at > _SECONDS_BETWEEN_COMMITS:
                self._commit()
            if is_all_the_work:
                self._report_progress(self._last_indexed_id / self._store.last_id())
            check_cancelled()

    def _open_writer(self) -> engine.IndexWriter:
        if self._writer is None:
            self._writer = engine.IndexWriter(self._index)
            # A crash may have come between the engine's commit and our record of it.
            self._writer.remove_those_after(self._last_indexed_id)
        return self._writer

    def _commit(self) -> None:
        if removed := list(self._store.removed()):
            self._open_writer().remove(removed)
            self._removed += len(removed)
        if self._writer:
            self._writer.commit()
            with self._store.writing():
                self._store.forget_the_removed()
                self._store.set_fact("committed", self._last_indexed_id)
        self._committed_at = time.monotonic()

    def _report_progress(self, share: float) -> None:
        self._store.set_fact("share", share)
        self._on_progress(share)
        check_cancelled()


async def _read_concurrently(
    files: list[File], workers: WorkerQuota
) -> dict[str, Document | UnreadableError]:
    """Read files concurrently. Return by name each one's document, or the error that says why it has none."""
    outcomes: dict[str, Document | UnreadableError] = {}

    async def read(file: File) -> None:
        try:
            outcomes[file.name] = await read_file(file, workers)
        except UnreadableError as error:
            # Its frames hold the file's bytes, in a cycle that only the garbage collector would free.
            outcomes[file.name] = error.with_traceback(None)

    async with anyio.create_task_group() as group:
        for file in files:
            group.start_soon(read, file)
    return outcomes


def _batches(items: Iterable[T], size_of: Callable[[T], int], most: int) -> Iterator[list[T]]:
    """Group items into batches, each of which ends at `most` items or once it reaches `_BATCH_BYTES`."""
    batch: list[T] = []
    size = 0
    for item in items:
        batch.append(item)
        size += size_of(item)
        if size >= _BATCH_BYTES or len(batch) >= most:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()[:16] + bytes([READING_VERSION])
