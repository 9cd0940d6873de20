"""What the ledger needs from a database engine."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol, TypeVar

T = TypeVar("T")
Row = tuple[Any, ...]


class Transaction(Protocol):
    """An open transaction. SQL is written once for every engine, with `?` for each value."""

    def execute(self, sql: str, values: Sequence[object] = ()) -> list[Row]: ...

    def execute_many(self, sql: str, rows: Iterable[Sequence[object]]) -> None: ...


class Database(Protocol):
    """A database engine.

    It connects on first use and again after a fault, and raises every fault as `LedgerError`.
    """

    async def run(self, work: Callable[[], T]) -> T:
        """Run one short transaction without stalling the event loop. Cancellation never interrupts it."""

    def writing(self, account: str, *, durable: bool = True) -> AbstractContextManager[Transaction]:
        """Open a transaction that excludes every other writer to `account`, in any process.

        One that is not `durable` survives a crash, but a power cut can lose it until the next durable one.
        """

    def reading(self) -> AbstractContextManager[Transaction]: ...

    def close(self) -> None: ...
