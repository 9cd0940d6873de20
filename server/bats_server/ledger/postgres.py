"""The ledger in PostgreSQL, in the schema `bats`, for any number of machines."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from urllib.parse import quote

import psycopg
from anyio.to_thread import run_sync
from psycopg.conninfo import conninfo_to_dict

from bats_server.errors import ConfigError, LedgerError, clip
from bats_server.errors.redaction import keep_secret, redact
from bats_server.ledger.database import Row, T, Transaction
from bats_server.ledger.schema import FORMAT_VERSION, MIGRATIONS, newer_format

Connection = psycopg.Connection[Row]

_POOL_SIZE = 8
_TIMEOUT_SECONDS = 10
_DEFAULTS = {
    "connect_timeout": 5,
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 5,
    "application_name": "bats-mcp",
}
# Everything is local to the transaction, so a pooler in transaction mode works too. A replica that freezes
# while it holds an account's lock is cut off, rather than stalling the others.
_BEGIN = f"""BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL search_path = bats;
    SET LOCAL lock_timeout = '{_TIMEOUT_SECONDS}s'; SET LOCAL idle_in_transaction_session_timeout = '30s'"""
_LOCK = "pg_advisory_xact_lock(hashtextextended(?, 0))"


class _PostgresTransaction:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def execute(self, sql: str, values: Sequence[object] = ()) -> list[Row]:
        cursor = self._connection.execute(_to_psycopg_syntax(sql), values)
        return cursor.fetchall() if cursor.description else []

    def execute_many(self, sql: str, rows: Iterable[Sequence[object]]) -> None:
        if rows := list(rows):
            self._connection.cursor().executemany(_to_psycopg_syntax(sql), rows)


class PostgresDatabase:
    """A `Database` on a small pool of connections. An advisory lock keeps an account's writers apart."""

    def __init__(self, url: str) -> None:
        try:
            given = conninfo_to_dict(url)
        except psycopg.Error:
            raise ConfigError("--db is not a PostgreSQL URL; write postgresql://USER@HOST/DATABASE") from None
        keep_secret(quote(keep_secret(str(given.get("password", ""))), safe=""))
        self._conninfo = psycopg.conninfo.make_conninfo("", **(_DEFAULTS | given))  # type: ignore[arg-type]
        self._name = f"postgresql://{given.get('host', '')}/{given.get('dbname', '')}"
        self._slots = threading.Semaphore(_POOL_SIZE)
        self._idle: list[Connection] = []
        self._migrated = False

    async def run(self, work: Callable[[], T]) -> T:
        return await run_sync(work)

    def writing(self, account: str, *, durable: bool = True) -> AbstractContextManager[Transaction]:
        return self._transaction(f"SELECT version, {_LOCK} FROM format", f"bats account {account}")

    def reading(self) -> AbstractContextManager[Transaction]:
        return self._transaction("SELECT version FROM format")

    def close(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop().close()

    @contextmanager
    def _transaction(self, opening: str, *values: str) -> Iterator[Transaction]:
        if not self._slots.acquire(timeout=_TIMEOUT_SECONDS):
            raise self._fault("is too busy to answer; try again")
        try:
            connection = self._begin()
            try:
                db = _PostgresTransaction(connection)
                self._check_version(db.execute(opening, values)[0][0])
                yield db
                connection.execute("COMMIT")
            except BaseException:
                connection.close()
                raise
            self._idle.append(connection)
        except psycopg.Error as error:
            raise self._fault(
                f"cannot be used ({clip(redact(str(error)), 200)}); check the database"
            ) from None
        finally:
            self._slots.release()

    def _begin(self) -> Connection:
        """Begin a transaction on an idle connection or a new one.

        The first connection migrates the schema.
        """
        with suppress(IndexError):
            while True:
                connection = self._idle.pop()
                try:
                    connection.execute(_BEGIN)
                    return connection
                except psycopg.Error:  # The database was restarted since. Nothing has been written yet.
                    connection.close()
        # A prepared statement belongs to a connection, which a pooler hands to other clients.
        connection = psycopg.connect(self._conninfo, autocommit=True, prepare_threshold=None)
        try:
            # Only once: a schema that vanishes later must not come back as a fresh budget.
            if not self._migrated:
                self._migrate(connection)
            connection.execute(_BEGIN)
        except BaseException:
            connection.close()
            raise
        return connection

    def _migrate(self, connection: Connection) -> None:
        connection.execute(_BEGIN)
        db = _PostgresTransaction(connection)
        db.execute(f"SELECT {_LOCK}", ["bats migrations"])
        if not db.execute("SELECT 1 FROM pg_tables WHERE schemaname = 'bats' AND tablename = 'format'"):
            if not db.execute("SELECT 1 FROM pg_namespace WHERE nspname = 'bats'"):
                db.execute("CREATE SCHEMA bats")
            db.execute("CREATE TABLE bats.format AS SELECT 0 AS version")
        [(version,)] = db.execute("SELECT version FROM bats.format")
        self._check_version(version)
        for statements in list(MIGRATIONS.values())[version:]:
            for statement in statements:
                db.execute(statement.format(id="BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY"))
            db.execute("UPDATE format SET version = version + 1")
        connection.execute("COMMIT")
        self._migrated = True

    def _check_version(self, version: int) -> None:
        if version > FORMAT_VERSION:
            raise self._fault(newer_format(version))

    def _fault(self, problem: str) -> LedgerError:
        return LedgerError(f"The ledger {self._name} {problem}.")


def _to_psycopg_syntax(sql: str) -> str:
    return sql.replace("%", "%%").replace("?", "%s")
