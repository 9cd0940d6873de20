"""One call's access to its session's money."""

import logging
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import anyio
from anyio.to_thread import run_sync

from bats_policies.budget import Budget, Gauge
from bats_policies.limits import TIME
from bats_server.errors import LedgerError
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.sessions import Account, Session

T = TypeVar("T")
logger = logging.getLogger(__name__)

CALL_SECONDS = 45.0
"""Hosts give up on a call after about a minute."""


@dataclass(frozen=True)
class Outcome(Generic[T]):
    entry: Entry
    """As it is to be settled. With no value, its note says why."""
    value: T | None = None


Work = Callable[[Entry], Awaitable[Outcome[T]]]


class Tab:
    def __init__(self, ledger: Ledger, account: Account, session: Session, budget: Budget) -> None:
        self.ledger = ledger
        self.account = account
        self.session = session
        self.budget = budget
        """As of the last transaction."""
        self.blockers: list[Gauge] = []
        """The limits that refused something during this call."""

    async def spend(
        self, batch: Sequence[Entry], work: Work[T], seconds: float = CALL_SECONDS
    ) -> list[Outcome[T]]:
        """Reserves the batch, runs what was admitted side by side, and settles however that ends."""
        logged = await self.reserve(batch)
        admitted = [i for i, entry in enumerate(logged) if entry.state is State.RESERVED]
        outcomes: list[Outcome[T]] = [Outcome(entry) for entry in logged]
        if (time_left := self.budget.remaining(TIME)) is not None:
            seconds = min(seconds, time_left / 1000)

        async def run(i: int) -> None:
            try:
                with anyio.move_on_after(seconds) as clock:
                    outcomes[i] = await work(logged[i])
                if clock.cancelled_caught:
                    outcomes[i] = Outcome(
                        _cut_short(logged[i], f"stopped at the time limit of {seconds:.3g} s")
                    )
            except LedgerError as error:
                outcomes[i] = Outcome(_cut_short(logged[i], str(error)))
            except Exception:
                logger.exception("%s failed", logged[i].tool)
                outcomes[i] = Outcome(
                    _cut_short(logged[i], "internal error; the server's log has the details")
                )

        try:
            async with anyio.create_task_group() as group:
                for i in admitted:
                    outcomes[i] = Outcome(_cut_short(logged[i], "cancelled"))
                    group.start_soon(run, i)
        finally:
            await self.settle([outcomes[i].entry for i in admitted])
        return outcomes

    async def spend_one(self, entry: Entry, work: Work[T], seconds: float = CALL_SECONDS) -> Outcome[T]:
        [outcome] = await self.spend([entry], work, seconds)
        return outcome

    async def reserve(self, batch: Sequence[Entry]) -> list[Entry]:
        logged, self.budget = await run_sync(self.ledger.reserve, self.account, self.session, batch)
        self.blockers += [entry.blocker for entry in logged if entry.blocker]
        return logged

    async def settle(self, batch: Sequence[Entry]) -> None:
        """The work is paid for by now, so a fault here leaves the reservation charged and fails nothing."""
        if batch:
            with anyio.CancelScope(shield=True):
                try:
                    self.budget = await run_sync(self.ledger.settle, self.account, self.session, batch)
                except LedgerError as error:
                    logger.warning("%s The reservation stays charged.", error)

    async def paid_pages(self, urls: Iterable[str]) -> set[str]:
        return await run_sync(self.ledger.paid_pages, self.session, urls)


def _cut_short(entry: Entry, why: str) -> Entry:
    return replace(entry, state=State.CANCELLED, note=why)
