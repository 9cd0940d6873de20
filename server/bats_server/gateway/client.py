"""The agent's end of one request."""

from collections.abc import Iterable

from starlette.types import Receive, Send

from bats_server.gateway.refusals import RefusalError

MOST_BYTES = 64_000_000


class HungUpError(Exception):
    pass


class Client:
    def __init__(self, receive: Receive, send: Send) -> None:
        self._receive = receive
        self._send = send
        self.has_headers = False

    async def read_body(self) -> bytes:
        body = bytearray()
        while True:
            message = await self._receive()
            if message["type"] == "http.disconnect":
                raise HungUpError
            body += message.get("body", b"")
            if len(body) > MOST_BYTES:
                raise RefusalError(f"The request is larger than the limit of {MOST_BYTES // 10**6} MB.", 413)
            if not message.get("more_body"):
                return bytes(body)

    async def hang_up(self) -> None:
        """Returns when the agent has gone."""
        while (await self._receive())["type"] != "http.disconnect":
            pass

    async def start(self, status: int, headers: Iterable[tuple[bytes, bytes]]) -> None:
        self.has_headers = True
        await self._send({"type": "http.response.start", "status": status, "headers": headers})

    async def write(self, chunk: bytes) -> None:
        if chunk:
            await self._send({"type": "http.response.body", "body": chunk, "more_body": True})

    async def end(self, chunk: bytes = b"") -> None:
        """A reply that is never ended reaches the agent as a broken connection."""
        await self._send({"type": "http.response.body", "body": chunk})
