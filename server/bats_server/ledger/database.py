"""What the ledger needs from a database engine."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

from bats_server.errors import require_extra

POSTGRES_SCHEMES = ("postgresql://", "postgres://")
Row = tuple[Any, ...]


class Transaction(Protocol):
    """SQL is written once for every engine, with `?` for each value."""

    def execute(self, sql: str, values: Sequence[object] = ()) -> list[Row]: ...

    def execute_many(self, sql: str, rows: Iterable[Sequence[object]]) -> None: ...


class Database(Protocol):
    """Connects on first use and again after a fault. Every fault is raised as `LedgerError`."""

    def writing(self, account: str) -> AbstractContextManager[Transaction]:
        """Excludes every other writer to `account`, in any process, and is durable once it ends."""

    def reading(self) -> AbstractContextManager[Transaction]: ...

    def close(self) -> None: ...


def open_database(location: str) -> Database:
    if location.startswith(POSTGRES_SCHEMES):
        require_extra("psycopg", "postgres")
        from bats_server.ledger.postgres import PostgresDatabase

        return PostgresDatabase(location)

    from bats_server.ledger.sqlite import SqliteDatabase

    return SqliteDatabase(Path(location))
