"""One upstream server: started on demand, and started again after it hangs or dies."""

import logging
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import anyio
import httpx2
from anyio.abc import TaskGroup, TaskStatus
from mcp import Client, StdioServerParameters, stdio_client
from mcp.client.sse import sse_client
from mcp.client.streamable_http import streamable_http_client
from mcp.shared.exceptions import ConnectionClosedError, MCPError, SessionNotFoundError

from bats_server.errors import BatsError, clip, root_cause
from bats_server.proxy.targets import Target

T = TypeVar("T")
logger = logging.getLogger(__name__)

_START_SECONDS = 60
_PROBE_SECONDS = 30
_LARGEST_EVENT = 64 * 2**20


class UnavailableError(BatsError):
    """The request was never sent."""


class LostError(BatsError):
    """The request was sent, and may have been carried out. It is never sent again."""


@dataclass
class Link:
    client: Client
    tasks: TaskGroup
    """Whatever runs in it ends with the link."""
    has_exited: Callable[[], bool]

    @property
    def is_alive(self) -> bool:
        return not (self.tasks.cancel_scope.cancel_called or self.has_exited())


class Upstream:
    def __init__(
        self,
        target: Target,
        tasks: TaskGroup,
        seconds: float,
        options: Callable[["Upstream"], dict[str, Any]],
        on_start: Callable[[str, Link], None],
    ) -> None:
        self.name = target.name
        self._target = target
        self._tasks = tasks
        self._seconds = seconds
        self._options = options
        self._on_start = on_start
        self._link: Link | None = None
        self._starting = anyio.Lock(fast_acquire=True)
        self._one_at_a_time = anyio.Lock()

    async def link(self) -> Link:
        async with self._starting:
            if self._link is None or not self._link.is_alive:
                self._stop(self._link)
                try:
                    with anyio.fail_after(_START_SECONDS):
                        self._link = await self._tasks.start(self._hold)
                except Exception as error:
                    raise UnavailableError(
                        f"The server {self.name} could not be started: {_why(error)}."
                    ) from None
            assert self._link is not None
            return self._link

    async def send(self, request: Callable[[Client, Callable[[float], None]], Awaitable[T]]) -> T:
        """`request` gets a function with which to put off the timeout by some more seconds."""
        link = await self.link()
        try:
            with anyio.fail_after(self._seconds) as clock:

                def extend(seconds: float) -> None:
                    clock.deadline = anyio.current_time() + self._seconds + seconds

                return await request(link.client, extend)
        except anyio.get_cancelled_exc_class():
            # Hosts give up before we do, so a server that is frozen would otherwise never be noticed.
            if link.is_alive:
                link.tasks.start_soon(self._probe, link)
            raise
        except TimeoutError:
            problem = f"did not answer within {self._seconds:g} s"
        except (
            ConnectionClosedError,
            SessionNotFoundError,
            anyio.ClosedResourceError,
            anyio.BrokenResourceError,
        ):
            problem = "stopped before it answered"
        self._stop(link)
        raise LostError(
            f"The server {self.name} {problem}, and is being restarted. "
            "The call was not repeated, but it may have taken effect."
        )

    def _stop(self, link: Link | None) -> None:
        if link:
            link.tasks.cancel_scope.cancel()

    async def _probe(self, link: Link) -> None:
        with anyio.move_on_after(min(_PROBE_SECONDS, self._seconds)) as clock, suppress(MCPError):
            await link.client.list_tools()
        if clock.cancelled_caught:
            self._stop(link)

    async def _hold(self, task_status: TaskStatus[Link]) -> None:
        """The old process is gone before a new one starts: both might want the same port or file."""
        link = None
        try:
            async with self._one_at_a_time, AsyncExitStack() as stack:
                streams = await stack.enter_async_context(self._transport())
                client = Client(
                    _opened(streams), cache=None, validate_tool_results=False, **self._options(self)
                )
                await stack.enter_async_context(client)
                async with anyio.create_task_group() as tasks:
                    link = Link(client, tasks, lambda: _is_closed(streams[0]))
                    self._on_start(self.name, link)
                    task_status.started(link)
                    await anyio.sleep_forever()
        except Exception as error:
            if link is None:
                raise
            logger.warning("the server %s failed: %s", self.name, _why(error))
        finally:
            self._stop(link)

    @asynccontextmanager
    async def _transport(self) -> AsyncIterator[Any]:
        target = self._target
        async with AsyncExitStack() as stack:
            if target.type == "sse":
                transport = sse_client(target.url, target.headers)
            elif target.url:
                http = httpx2.AsyncClient(headers=target.headers, timeout=httpx2.Timeout(30, read=None))
                transport = streamable_http_client(
                    target.url,
                    http_client=await stack.enter_async_context(http),
                    max_sse_event_size=_LARGEST_EVENT,
                    keep_open_on_network_error=True,
                )
            else:
                # The SDK would pass on only a handful of variables.
                env = {**os.environ, **target.env}
                transport = stdio_client(
                    StdioServerParameters(command=target.command, args=target.args, env=env, cwd=target.cwd)
                )
            yield await stack.enter_async_context(transport)


@asynccontextmanager
async def _opened(streams: Any) -> AsyncIterator[Any]:
    yield streams


def _is_closed(reader: Any) -> bool:
    """A child that died while idle is replaced before a call is sent to it, and charged."""
    return hasattr(reader, "statistics") and not reader.statistics().open_send_streams


def _why(error: BaseException) -> str:
    cause = root_cause(error)
    return clip(str(cause), 200).rstrip(".") or type(cause).__name__
