"""SQLite files that can be rebuilt at any time, such as the cache."""

import sqlite3
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import anyio.to_thread

from bats_server.storage.sqlite_files import enable_wal, primary_code

T = TypeVar("T")
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class ScratchDatabase:
    """A SQLite file that processes share, and that is started afresh if it is damaged.

    The file's name carries its format, so it is never migrated.
    """

    def __init__(self, path: Path, schema: str, busy_seconds: float) -> None:
        self._path = path
        self._schema = schema
        self._busy_seconds = busy_seconds
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None

    async def run(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Run `work` in a thread. It goes on to its end if the caller is cancelled."""
        return await anyio.to_thread.run_sync(self._run, work, abandon_on_cancel=True)

    async def quick_read(self, read: Callable[[sqlite3.Connection], T]) -> T:
        """Run a short read on the event loop, or in a thread if the connection is not free or it fails.

        Such a read waits for no writer, and takes less time than a trip to a thread.
        """
        if self._connection and self._lock.acquire(blocking=False):
            try:
                with suppress(sqlite3.Error):
                    return read(self._connection)
            finally:
                self._lock.release()
        return await self.run(read)

    def _run(self, work: Callable[[sqlite3.Connection], T]) -> T:
        with self._lock:
            try:
                return self._run_once(work)
            except sqlite3.DatabaseError as error:
                if primary_code(error) not in _DAMAGED:
                    raise
            self._discard()
            return self._run_once(work)

    def _run_once(self, work: Callable[[sqlite3.Connection], T]) -> T:
        connection = self._connection = self._connection or self._connect()
        with connection:
            return work(connection)

    def _connect(self) -> sqlite3.Connection:
        self._path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        connection = sqlite3.connect(
            self._path, timeout=self._busy_seconds, isolation_level=None, check_same_thread=False
        )
        try:
            connection.execute("PRAGMA auto_vacuum = FULL")
            enable_wal(connection, self._busy_seconds)
            connection.executescript(f"PRAGMA synchronous = NORMAL; BEGIN IMMEDIATE; {self._schema}; COMMIT")
        except BaseException:
            connection.close()
            raise
        return connection

    def _discard(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None
        for suffix in ("", "-wal", "-shm"):
            self._path.with_name(self._path.name + suffix).unlink(missing_ok=True)
