"""The agent's end of one request."""

from collections.abc import Awaitable, Callable, Iterable

import anyio
from starlette.types import Receive, Send

from bats_server.gateway.refusals import RefusalError

MAX_REQUEST_BYTES = 64_000_000


class HungUpError(Exception):
    """The agent closed its connection."""


class Client:
    """The ASGI connection to the agent that sent a request."""

    def __init__(self, receive: Receive, send: Send) -> None:
        self._receive = receive
        self._send = send
        self.has_headers = False
        self.has_hung_up = False

    async def read_body(self) -> bytes:
        body = bytearray()
        while True:
            message = await self._receive()
            if message["type"] == "http.disconnect":
                raise HungUpError
            body += message.get("body", b"")
            if len(body) > MAX_REQUEST_BYTES:
                raise RefusalError(
                    f"The request is larger than the limit of {MAX_REQUEST_BYTES // 10**6} MB.", 413
                )
            if not message.get("more_body"):
                return bytes(body)

    async def wait_for_a_hang_up(self) -> None:
        while not self.has_hung_up:
            self.has_hung_up = (await self._receive())["type"] == "http.disconnect"

    async def unless_it_hangs_up(self, wait: Callable[[], Awaitable[None]]) -> None:
        """Wait, and raise `HungUpError` if the agent goes away meanwhile."""

        async def stop_at_a_hang_up() -> None:
            await self.wait_for_a_hang_up()
            group.cancel_scope.cancel()

        async with anyio.create_task_group() as group:
            group.start_soon(stop_at_a_hang_up)
            await wait()
            group.cancel_scope.cancel()
        if self.has_hung_up:
            raise HungUpError

    async def start(self, status: int, headers: Iterable[tuple[bytes, bytes]]) -> None:
        self.has_headers = True
        await self._send({"type": "http.response.start", "status": status, "headers": headers})

    async def write(self, chunk: bytes) -> None:
        if chunk:
            await self._send({"type": "http.response.body", "body": chunk, "more_body": True})

    async def end(self, chunk: bytes = b"") -> None:
        """End the reply. One that is never ended reaches the agent as a broken connection."""
        await self._send({"type": "http.response.body", "body": chunk})
