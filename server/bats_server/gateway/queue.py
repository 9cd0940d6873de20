"""Where requests wait for the money that others have reserved."""

import anyio

from bats_server.ledger.in_flight import DEAD_AFTER_MILLISECONDS, HEARTBEAT_SECONDS
from bats_server.storage.clock import wall_clock

_POLL_SECONDS = 0.25


class Queue:
    """Wakes the waiting requests when one of this process is settled. They poll for other processes'."""

    def __init__(self) -> None:
        self._woken: anyio.Event | None = None

    async def wait(self) -> None:
        woken = self._woken = self._woken or anyio.Event()
        since = wall_clock()
        with anyio.move_on_after(_POLL_SECONDS):
            await woken.wait()
        has_slept = wall_clock() - since > DEAD_AFTER_MILLISECONDS / 2
        if has_slept:  # Other processes seem dead until their next heartbeat.
            await anyio.sleep(HEARTBEAT_SECONDS + _POLL_SECONDS)

    def wake_all(self) -> None:
        if self._woken:
            self._woken.set()
        self._woken = None
