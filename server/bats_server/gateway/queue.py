"""Where requests wait for the money that others have reserved."""

import anyio

from bats_server.ledger.in_flight import DEAD_AFTER_MILLISECONDS, HEARTBEAT_SECONDS
from bats_server.storage.clock import wall_clock

_SECONDS_BETWEEN_LOOKS = 0.25


class Queue:
    """Wakes the waiting requests when one of this process is settled. They look for those of others."""

    def __init__(self) -> None:
        self._moved: anyio.Event | None = None

    async def wait(self) -> None:
        moved = self._moved = self._moved or anyio.Event()
        since = wall_clock()
        with anyio.move_on_after(_SECONDS_BETWEEN_LOOKS):
            await moved.wait()
        has_slept = wall_clock() - since > DEAD_AFTER_MILLISECONDS / 2
        if has_slept:  # Other processes seem dead until their next heartbeat.
            await anyio.sleep(HEARTBEAT_SECONDS + _SECONDS_BETWEEN_LOOKS)

    def move(self) -> None:
        if self._moved:
            self._moved.set()
        self._moved = None
