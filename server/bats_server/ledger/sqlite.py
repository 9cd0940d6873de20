"""The ledger in a SQLite file that any number of processes share."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import chain
from pathlib import Path

from anyio.to_thread import run_sync

from bats_server.errors import LedgerError
from bats_server.ledger.database import Row, T, Transaction
from bats_server.ledger.schema import FORMAT_VERSION, MIGRATIONS, newer_format
from bats_server.storage.sqlite_files import enable_wal, primary_code

BUSY_SECONDS = 5.0
_QUICK_SECONDS = 0.005
_APPLICATION_ID = int.from_bytes(b"BATS")
_LOCKED = "is locked by another program; close that program and try again"
_CORRUPT = "is corrupt; restore it from a backup, or move it aside to start a new one"
_FAULTS = {
    sqlite3.SQLITE_BUSY: _LOCKED,
    sqlite3.SQLITE_LOCKED: _LOCKED,
    sqlite3.SQLITE_READONLY: "is read-only; make it and its folder writable",
    sqlite3.SQLITE_FULL: "cannot grow because the disk is full; free some space",
    sqlite3.SQLITE_IOERR: "cannot be written (disk I/O error); check that the disk is not full",
    sqlite3.SQLITE_CORRUPT: _CORRUPT,
    sqlite3.SQLITE_NOTADB: _CORRUPT,
    sqlite3.SQLITE_CANTOPEN: "cannot be opened; check the path and its permissions",
}


class _WouldWaitError(Exception):
    """The file is locked, and the transaction has to be run again in a thread that can wait."""


class _SqliteTransaction:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def execute(self, sql: str, values: Sequence[object] = ()) -> list[Row]:
        return self._connection.execute(sql, values).fetchall()

    def execute_many(self, sql: str, rows: Iterable[Sequence[object]]) -> None:
        self._connection.executemany(sql, rows)


class SqliteDatabase:
    """A `Database` on one connection, which this process's threads take turns to use."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._inode: int | None = None
        self._pragmas: dict[str, object] = {}
        self._may_wait = True
        self._usual_seconds = 0.0

    async def run(self, work: Callable[[], T]) -> T:
        """Run a transaction on the event loop if it is quick, or in a thread if it may have to wait.

        On a fast disk, the trip to a thread takes longer than the transaction.
        """
        is_quick = self._connection is not None and self._usual_seconds < _QUICK_SECONDS
        if is_quick and self._lock.acquire(blocking=False):
            try:
                self._may_wait = False
                with suppress(_WouldWaitError):
                    return work()
            finally:
                self._may_wait = True
                self._lock.release()
        return await run_sync(work)

    def writing(self, account: str, *, durable: bool = True) -> AbstractContextManager[Transaction]:
        # A plain BEGIN that reads and then writes fails at once under WAL, whatever the busy timeout.
        return self._transaction("BEGIN IMMEDIATE", durable)

    def reading(self) -> AbstractContextManager[Transaction]:
        return self._transaction("BEGIN", durable=False)

    def close(self) -> None:
        with self._lock:
            self._disconnect()

    @contextmanager
    def _transaction(self, begin: str, durable: bool) -> Iterator[Transaction]:
        if not self._lock.acquire(timeout=BUSY_SECONDS):
            raise self._fault(_LOCKED)
        try:
            self._refuse_a_swapped_file()
            connection = self._connection = self._connection or self._connect()
            self._set_pragma(connection, "busy_timeout", int(1000 * BUSY_SECONDS) * self._may_wait)
            self._set_pragma(connection, "synchronous", "FULL" if durable else "NORMAL")
            with connection:
                connection.execute(begin)
                started = time.monotonic()
                # A newer release may have migrated the file since we opened it.
                self._version(connection)
                yield _SqliteTransaction(connection)
            if durable:
                self._usual_seconds += (time.monotonic() - started - self._usual_seconds) / 8
        except sqlite3.Error as error:
            if primary_code(error) == sqlite3.SQLITE_BUSY and not self._may_wait:
                raise _WouldWaitError from None
            self._disconnect()
            raise self._fault(_FAULTS.get(primary_code(error), f"failed ({error})")) from error
        except OSError as error:
            raise self._fault(f"cannot be opened ({error.strerror}); check the path") from error
        finally:
            self._lock.release()

    def _set_pragma(self, connection: sqlite3.Connection, pragma: str, value: object) -> None:
        if self._pragmas.get(pragma) != value:
            connection.execute(f"PRAGMA {pragma} = {value}")
            self._pragmas[pragma] = value

    def _refuse_a_swapped_file(self) -> None:
        """Raise if the file was deleted or replaced.

        Spending would otherwise go on in a file that no other process can see.
        """
        with suppress(FileNotFoundError):
            if self._inode is None or self._path.stat().st_ino == self._inode:
                return
        raise self._fault("was deleted or replaced while in use; put it back or restart the server")

    def _connect(self) -> sqlite3.Connection:
        # SQLite takes an empty file for a new database. The marker tells a truncated ledger from one.
        marker = self._path.with_name(f"{self._path.name}-used")
        if not self._path.exists():
            self._path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            marker.unlink(missing_ok=True)
        elif marker.exists() and self._path.stat().st_size == 0:
            raise self._fault(_CORRUPT)
        connection = sqlite3.connect(
            self._path, timeout=BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        try:
            connection.execute("PRAGMA secure_delete = ON")  # Text that is pruned must really be gone.
            self._bring_up_to_date(connection)
            self._refuse_unknown_migrations(connection)
        except BaseException:
            connection.close()
            raise
        with suppress(OSError):  # A ledger in a read-only folder can still be reported on.
            marker.touch()
        self._inode = self._path.stat().st_ino
        return connection

    def _bring_up_to_date(self, connection: sqlite3.Connection) -> None:
        """Migrate the ledger. A read-only one stays as it is, and the tables that it lacks read as empty."""
        version = self._version(connection)
        try:
            if version < FORMAT_VERSION:
                self._migrate(connection)
        except sqlite3.Error as error:
            if not version or primary_code(error) != sqlite3.SQLITE_READONLY:
                raise
            connection.execute("PRAGMA temp_store = MEMORY")
            for statement in chain.from_iterable(list(MIGRATIONS.values())[version:]):
                if statement.startswith("CREATE TABLE"):
                    connection.execute(statement.replace("TABLE", "TEMP TABLE", 1).format(id="INTEGER"))

    def _version(self, connection: sqlite3.Connection) -> int:
        version: int = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise self._fault(newer_format(version))
        return version

    def _refuse_unknown_migrations(self, connection: sqlite3.Connection) -> None:
        applied = connection.execute("SELECT count(*) FROM _sqlite_migrations WHERE migration_set = 'bats'")
        if (version := applied.fetchone()[0]) > FORMAT_VERSION:
            raise self._fault(newer_format(version))

    def _migrate(self, connection: sqlite3.Connection) -> None:
        import sqlite_utils

        owner, tables = connection.execute(
            "SELECT application_id, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id"
        ).fetchone()
        if tables and owner != _APPLICATION_ID:
            raise self._fault("is another program's database; give --db a path of its own")
        enable_wal(connection, BUSY_SECONDS)
        migrations = sqlite_utils.Migrations("bats")
        for name, statements in MIGRATIONS.items():

            @migrations(name=name)
            def apply(db: sqlite_utils.Database, statements: tuple[str, ...] = statements) -> None:
                for statement in statements:
                    db.execute(statement.format(id="INTEGER PRIMARY KEY"))

        database = sqlite_utils.Database(connection, execute_plugins=False)
        with connection:
            # sqlite-utils lists pending migrations without a lock, so take one around it.
            connection.execute("BEGIN IMMEDIATE")
            self._version(connection)
            migrations.apply(database)
            connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection, self._pragmas = None, {}

    def _fault(self, problem: str) -> LedgerError:
        return LedgerError(f"The ledger {self._path} {problem}.")
