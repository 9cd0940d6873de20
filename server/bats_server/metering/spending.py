"""Reserve, work, settle: for tools and models, in the server and in a client."""

import logging
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import anyio

from bats_policies.budget import Amounts, Budget
from bats_policies.limits import TIME
from bats_server.errors import BatsError
from bats_server.ledger.entries import Entry, State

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


class Purse(Protocol):
    budget: Budget
    """As of the last reservation or settlement."""
    kept: Amounts
    """What its owner holds back for later. No reservation may reach into it."""

    async def reserve(self, batch: Sequence[Entry]) -> list[Entry]: ...

    async def settle(self, batch: Sequence[Entry]) -> None:
        """Never raises, and is not cancelled: what cannot be settled stays charged as it was reserved."""


def seconds_left(purse: Purse, at_most: float) -> float:
    left = purse.budget.after(purse.kept).remaining(TIME)
    return at_most if left is None else min(at_most, left / 1000)


async def spend(
    purse: Purse, batch: Sequence[Entry], work: Work[T], seconds: float = CALL_SECONDS
) -> list[Outcome[T]]:
    """Reserves the batch, runs what was admitted side by side, and settles however that ends."""
    logged = await purse.reserve(batch)
    admitted = [i for i, entry in enumerate(logged) if entry.state is State.RESERVED]
    outcomes: list[Outcome[T]] = [Outcome(entry) for entry in logged]
    seconds = seconds_left(purse, seconds)

    async def run(i: int) -> None:
        try:
            with anyio.move_on_after(seconds) as clock:
                outcomes[i] = await work(logged[i])
            if clock.cancelled_caught:
                outcomes[i] = _cut_short(logged[i], f"stopped at the time limit of {seconds:.3g} s")
        except BatsError as error:
            outcomes[i] = _cut_short(logged[i], str(error))
        except Exception:
            logger.exception("%s failed", logged[i].tool)
            outcomes[i] = _cut_short(logged[i], "stopped by an internal error; the log has the details")

    for i in admitted:
        outcomes[i] = _cut_short(logged[i], "cancelled")
    try:
        if len(admitted) == 1:  # The usual case, and a task group would add a tenth to its time.
            await run(admitted[0])
        else:
            async with anyio.create_task_group() as group:
                for i in admitted:
                    group.start_soon(run, i)
    finally:
        await purse.settle([outcomes[i].entry for i in admitted])
    return outcomes


async def spend_one(purse: Purse, entry: Entry, work: Work[T], seconds: float = CALL_SECONDS) -> Outcome[T]:
    [outcome] = await spend(purse, [entry], work, seconds)
    return outcome


def _cut_short(entry: Entry, why: str) -> Outcome[T]:
    return Outcome(replace(entry, state=State.CANCELLED, note=why))
