"""Stdin and stdout on the event loop. The SDK's own go through a thread three times for each call."""

import os
import stat
import sys
from collections.abc import AsyncIterator

import anyio

_CHUNK = 65_536


def are_pipes() -> bool:
    """Tell whether stdin and stdout are pipes or sockets that the event loop can wait on.

    A terminal or a file is shared with others or cannot be waited on, and nor can a pipe on Windows.
    """
    modes = [os.fstat(number).st_mode for number in (0, 1)]
    return sys.platform != "win32" and all(stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode) for mode in modes)


class Pipes:
    """What `stdio_server` needs of a file, in both directions."""

    def __init__(self) -> None:
        self._in, self._out = os.dup(0), os.dup(1)
        if sys.platform != "win32":
            os.set_blocking(self._out, False)
        # Whatever else reads or prints, in this process or a child, must not touch the protocol.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

    async def __aiter__(self) -> AsyncIterator[str]:
        line = bytearray()
        while chunk := await self._read():
            *ends, rest = chunk.split(b"\n")
            for end in ends:
                yield (line + end).decode(errors="replace")
                line.clear()
            line += rest
        if line:
            yield line.decode(errors="replace")

    async def _read(self) -> bytes:
        await anyio.wait_readable(self._in)
        try:
            return os.read(self._in, _CHUNK)
        except ConnectionResetError:
            return b""

    async def write(self, text: str) -> None:
        unsent = memoryview(text.encode())
        while unsent:
            try:
                unsent = unsent[os.write(self._out, unsent) :]
            except BlockingIOError:
                await anyio.wait_writable(self._out)
            except ConnectionError:
                return  # The host has gone, and the end of stdin follows.

    async def flush(self) -> None:
        """Do nothing, since nothing is buffered."""
