"""Reserve, work, settle: for tools and models, in the server and in a client."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import anyio

from bats_policies.budget import Amounts, Budget
from bats_policies.limits import TIME
from bats_server.errors import BatsError
from bats_server.ledger.entries import Entry, State
from bats_server.net.queues import waits_so_far, watching_queues

T = TypeVar("T")
logger = logging.getLogger(__name__)

CALL_SECONDS = 45.0
"""Hosts give up on a call after about a minute."""
_TIMED_OUT_IN_QUEUE = "it ran out of time waiting its turn on this server; ask again, with fewer at once"


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """The result of one piece of paid work, with the entry that settles its reservation."""

    entry: Entry
    """The entry as it is to be settled. If there is no value, its `note` says why."""
    value: T | None = None


Work = Callable[[Entry], Awaitable[Outcome[T]]]


class BudgetSession(Protocol):
    """What paid work needs from a session, whether the ledger is at hand or behind a server."""

    budget: Budget
    """The budget as of the last reservation or settlement."""
    holdback: Amounts
    """What its owner holds back for later. No reservation may reach into it."""

    async def reserve(self, batch: Sequence[Entry]) -> list[Entry]: ...

    async def settle(self, batch: Sequence[Entry]) -> None:
        """Settle the batch.

        This never raises and is not cancelled: what cannot be settled stays charged as it was reserved.
        """


def seconds_left(session: BudgetSession, at_most: float) -> float:
    left = session.budget.after(session.holdback).remaining(TIME)
    return at_most if left is None else min(at_most, left / 1000)


@asynccontextmanager
async def reserving(
    session: BudgetSession, batch: Sequence[Entry]
) -> AsyncIterator[tuple[dict[int, Entry], list[Outcome[Any]]]]:
    """Reserve a batch, and settle it when the block ends, however it ends.

    Yield the admitted entries by their index, and one outcome for each entry of the batch. The caller
    replaces the outcomes of the admitted entries, which are otherwise settled as cancelled.
    """
    logged = await session.reserve([replace(entry, has_heartbeat=True) for entry in batch])
    admitted = {i: entry for i, entry in enumerate(logged) if entry.state is State.RESERVED}
    outcomes: list[Outcome[Any]] = [
        _cut_short(entry, "cancelled") if i in admitted else Outcome(entry) for i, entry in enumerate(logged)
    ]
    try:
        yield admitted, outcomes
    finally:
        await session.settle([outcomes[i].entry for i in admitted])


async def spend(
    session: BudgetSession, batch: Sequence[Entry], work: Work[T], seconds: float = CALL_SECONDS
) -> list[Outcome[T]]:
    """Reserve the batch, run `work` on the admitted entries concurrently, and settle them.

    Return an outcome for each entry of the batch. Each piece of work has a timeout of `seconds`, or the
    session's time if less is left.
    """

    async def run(i: int) -> None:
        with watching_queues() as waits:
            try:
                outcomes[i] = await _run_with_timeout(seconds_left(session, seconds), work, admitted[i])
            finally:
                if waits.was_cut_short and outcomes[i].entry.state is State.CANCELLED:
                    outcomes[i] = Outcome(out_of_time(outcomes[i].entry))

    async with reserving(session, batch) as (admitted, outcomes):
        if len(admitted) == 1:  # The usual case, which a task group would only slow down.
            await run(*admitted)
        else:
            async with anyio.create_task_group() as group:
                for i in admitted:
                    group.start_soon(run, i)
    return outcomes


async def _run_with_timeout(seconds: float, work: Work[T], entry: Entry) -> Outcome[T]:
    """Run `work` with a timeout. A timeout or an error gives an outcome with no value."""
    try:
        with anyio.move_on_after(seconds):
            return await work(entry)
        stopped: Outcome[T] = _cut_short(entry, f"stopped at the time limit of {seconds:.3g} s")
        return Outcome(out_of_time(stopped.entry))
    except BatsError as error:
        return _cut_short(entry, str(error))
    except Exception:
        logger.exception("%s failed", entry.tool)
        return _cut_short(entry, "stopped by an internal error; the log has the details")


def out_of_time(stopped: Entry) -> Entry:
    """Return the settlement of an entry that timed out.

    It stays charged, unless our own queues took the time.
    """
    waits = waits_so_far()
    if not waits.held_it_up:
        return stopped
    return stopped.failed(_TIMED_OUT_IN_QUEUE, maybe_billed=not waits.was_never_sent)


async def spend_one(
    session: BudgetSession, entry: Entry, work: Work[T], seconds: float = CALL_SECONDS
) -> Outcome[T]:
    [outcome] = await spend(session, [entry], work, seconds)
    return outcome


def _cut_short(entry: Entry, why: str) -> Outcome[T]:
    return Outcome(replace(entry, state=State.CANCELLED, note=why))
