"""One upstream server: started on demand, and started again only when it has died or stopped answering."""

import logging
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import anyio
import httpx2
from anyio.abc import TaskGroup, TaskStatus
from mcp import Client
from mcp.shared.exceptions import ConnectionClosedError, MCPError, SessionNotFoundError
from mcp_types.version import MODERN_PROTOCOL_VERSIONS
from pydantic import ValidationError

from bats_server.errors import BatsError, describe_invalid
from bats_server.proxy.connecting import Connector, UnavailableError
from bats_server.proxy.login import Logins
from bats_server.proxy.targets import Target

T = TypeVar("T")
UpstreamRequest = Callable[[Client, Callable[[float], None]], Awaitable[T]]
"""Sends one request with the client. It gets a function that restarts its timeout with some more seconds."""

logger = logging.getLogger(__name__)

_PROBE_SECONDS = 30
_CLOSED = (ConnectionClosedError, anyio.ClosedResourceError, anyio.BrokenResourceError)
_NOT_REPEATED = "The call was not repeated, but it may have taken effect."


class LostError(BatsError):
    """The request was sent, and may have been carried out. It is never sent again."""


class _StaleLinkError(UnavailableError):
    """The server rejected the connection's session or login, and may accept a new connection."""


@dataclass
class Link:
    """One live connection to an upstream, with the tasks that belong to it."""

    client: Client
    tasks: TaskGroup
    """The tasks that end with the link."""
    has_exited: Callable[[], bool]
    signs_of_life: int = 0
    probe: anyio.Event | None = None
    """Present while a probe checks whether the server still answers, and set when that is known."""

    @property
    def is_alive(self) -> bool:
        return not (self.tasks.cancel_scope.cancel_called or self.has_exited())

    def stop(self) -> None:
        self.tasks.cancel_scope.cancel()


class Upstream:
    """Sends requests to one server, with a timeout, and starts or restarts it when needed."""

    def __init__(
        self,
        target: Target,
        logins: Logins,
        tasks: TaskGroup,
        timeout_seconds: float,
        options: Callable[["Upstream"], dict[str, Any]],
        on_start: Callable[[str, Link], None],
    ) -> None:
        self.name = target.name
        self.target = target
        self.problem = ""
        """Why its last start failed."""
        self._connector = Connector(target, logins)
        self._tasks = tasks
        self._timeout_seconds = timeout_seconds
        self._options = options
        self._on_start = on_start
        self._link: Link | None = None
        self._starting = anyio.Lock(fast_acquire=True)
        self._one_at_a_time = anyio.Lock()

    @property
    def client(self) -> Client | None:
        """Return the client, or None if the server is not running."""
        return self._link.client if self._link and self._link.is_alive else None

    async def link(self) -> Link:
        """Return a live connection, starting the server if needed. Raise `UnavailableError` if that fails."""
        async with self._starting:
            # No call is paid for and sent to a server that is about to be restarted.
            if self._link and self._link.probe:
                await self._link.probe.wait()
            if self._link is None or not self._link.is_alive:
                await self._start()
            assert self._link is not None
            return self._link

    async def send(self, request: UpstreamRequest[T]) -> T:
        """Send a request. It is retried once, and only if a stale connection kept it from being run."""
        with suppress(_StaleLinkError):
            return await self._send(await self.link(), request)
        return await self._send(await self.link(), request)

    async def _send(self, link: Link, request: UpstreamRequest[T]) -> T:
        try:
            with anyio.fail_after(self._timeout_seconds) as timeout:

                def extend(seconds: float) -> None:
                    link.signs_of_life += 1
                    timeout.deadline = anyio.current_time() + self._timeout_seconds + seconds

                answer = await request(link.client, extend)
        except anyio.get_cancelled_exc_class():
            self._start_probe(link)  # Hosts give up before we do, so a frozen server would never be noticed.
            raise
        except Exception as error:
            raise self._translate_error(error, link) from None
        link.signs_of_life += 1
        return answer

    def _translate_error(self, error: Exception, link: Link) -> Exception:
        name = f"The server {self.name}"
        if isinstance(error, TimeoutError):
            self._start_probe(link)
            return LostError(f"{name} did not answer within {self._timeout_seconds:g} s. {_NOT_REPEATED}")
        if isinstance(error, SessionNotFoundError) or self._connector.needs_a_login:
            link.stop()
            return _StaleLinkError(f"{name} turned the call away: {self._connector.explain(error)}.")
        if _was_never_sent(error):
            return UnavailableError(
                f"{name} cannot be reached: {self._connector.explain(error.__cause__ or error)}."
            )
        if isinstance(error, _CLOSED):
            self._start_probe(link)
            return LostError(f"{name} stopped before it answered. {_NOT_REPEATED}")
        if isinstance(error, ValidationError):
            return LostError(f"{name} gave an answer that cannot be read: {describe_invalid(error)}")
        return error

    def _start_probe(self, link: Link) -> None:
        """Start a probe of whether the server still answers, unless one is under way."""
        if link.is_alive and link.probe is None:
            link.probe = anyio.Event()
            self._tasks.start_soon(self._probe, link, link.probe)

    async def _probe(self, link: Link, settled: anyio.Event) -> None:
        """Stop the link if the server does not answer.

        An error counts as an answer, and so does progress on another call.
        """
        signs_before, has_answered = link.signs_of_life, False
        is_modern = link.client.protocol_version in MODERN_PROTOCOL_VERSIONS
        with anyio.move_on_after(min(_PROBE_SECONDS, self._timeout_seconds)):
            try:
                await (link.client.list_tools() if is_modern else link.client.session.send_ping())
                has_answered = True
            except Exception as error:
                has_answered = isinstance(error, MCPError) and not isinstance(error, _CLOSED)
        if link.is_alive and not has_answered and link.signs_of_life == signs_before:
            logger.warning("the server %s has stopped answering, and is restarted", self.name)
            link.stop()
        link.probe = None
        settled.set()

    async def _start(self) -> None:
        if self._link:
            self._link.stop()
        try:
            self._link, self.problem = await self._tasks.start(self._keep_connected), ""
        except UnavailableError as error:
            self.problem = str(error)
            raise

    async def _keep_connected(self, task_status: TaskStatus[Link]) -> None:
        """Open a connection, and keep it open until its link is stopped.

        The old process is gone before a new one starts, since both might want the same port or file.
        """
        link = None
        try:
            async with self._one_at_a_time, AsyncExitStack() as stack:
                client, has_exited = await self._connector.open(stack, self._options(self))
                async with anyio.create_task_group() as tasks:
                    link = Link(client, tasks, has_exited)
                    self._on_start(self.name, link)
                    task_status.started(link)
                    await anyio.sleep_forever()
        except Exception as error:
            if link is None:
                raise
            logger.warning("the server %s failed: %s", self.name, self._connector.explain(error))
        finally:
            if link:
                link.stop()


def _was_never_sent(error: Exception) -> bool:
    from mcp.client.oauth import OAuthError

    return any(isinstance(each, OAuthError | httpx2.ConnectError) for each in (error, error.__cause__))
