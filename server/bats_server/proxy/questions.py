"""Relays an upstream's questions to the caller: elicitation, sampling and roots.

A legacy caller is simply asked. A modern one can only be answered with `input_required`, so its call waits
here until the caller comes back. Either way the upstream and the meter see one call.
"""

import math
import secrets
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import anyio
import mcp_types as types
from anyio.abc import TaskGroup
from mcp.shared.exceptions import MCPError
from mcp.shared.message import ServerMessageMetadata

from bats_server.metering.caller import Context, is_modern
from bats_server.metering.top_up import STATE_PREFIX

T = TypeVar("T")

_ANSWER_TIMEOUT_SECONDS = 600
_MOST_WAITING = 1000
_KINDS: dict[str, tuple[Any, Any]] = {
    "elicitation": (types.ElicitRequest, types.ElicitResult),
    "sampling": (types.CreateMessageRequest, types.CreateMessageResult),
    "roots": (types.ListRootsRequest, types.ListRootsResult),
}


@dataclass(eq=False)
class Exchange:
    """One request of a caller, which can take several rounds if the upstream asks questions."""

    context: Context
    """The context of its latest round."""
    account: str
    extend: Callable[[float], None] = lambda _: None
    """Restarts the upstream's timeout, with this many more seconds."""
    scope: anyio.CancelScope = field(default_factory=anyio.CancelScope)
    events: Any = None
    """For a modern caller that can be asked: a stream of the questions, and then of the outcome."""
    answers: Any = None
    question_lock: anyio.Lock | None = None


_current: ContextVar[Exchange | None] = ContextVar("exchange", default=None)


class Questions:
    """Finds the caller that an upstream's question is for, asks it, and returns the answer."""

    def __init__(self, tasks: TaskGroup) -> None:
        self.host: Context | None = None
        """The one caller over stdio, who can be asked even between calls."""
        self._tasks = tasks
        self._in_flight: dict[str, list[Exchange]] = {}
        self._waiting: dict[str, Exchange] = {}

    def callbacks(self, upstream: str, declared: types.ClientCapabilities) -> dict[str, Any]:
        """Return the client's callbacks for the kinds of question that the caller can answer.

        An upstream is offered only those, since its tools may depend on what the caller can do.
        """
        names = {
            "elicitation": "elicitation_callback",
            "sampling": "sampling_callback",
            "roots": "list_roots_callback",
        }
        offered = {
            name: partial(self._ask, upstream, kind)
            for kind, name in names.items()
            if getattr(declared, kind) is not None
        }
        return offered | ({"elicitation_capabilities": declared.elicitation} if declared.elicitation else {})

    async def run(
        self, context: Context, account: str, params: Any, work: Callable[[Exchange], Awaitable[T]]
    ) -> T | types.InputRequiredResult:
        """Start `work`, or resume it with the caller's answer. Return its result or its next question."""
        if params.request_state is not None and not params.request_state.startswith(STATE_PREFIX):
            exchange = self._waiting.get(params.request_state)
            if exchange is None or exchange.account != account or exchange.context.method != context.method:
                raise MCPError(types.INVALID_PARAMS, "Invalid or expired requestState")
            del self._waiting[params.request_state]
            exchange.context = context
            exchange.answers[0].send_nowait(next(iter((params.input_responses or {}).values()), None))
        else:
            exchange, declared = Exchange(context, account), context.session.client_capabilities
            if not (is_modern(context) and any(getattr(declared, kind, None) is not None for kind in _KINDS)):
                return await work(exchange)
            exchange.events, exchange.answers = (
                anyio.create_memory_object_stream[Any](math.inf) for _ in "ab"
            )
            exchange.question_lock = anyio.Lock()
            self._tasks.start_soon(self._work_in_background, exchange, work)
        try:
            event: T | types.InputRequiredResult | Exception = await exchange.events[1].receive()
        except anyio.get_cancelled_exc_class():
            exchange.scope.cancel()
            raise
        if isinstance(event, Exception):
            raise event
        return event

    @contextmanager
    def in_flight(self, upstream: str, exchange: Exchange) -> Iterator[None]:
        token, exchanges = _current.set(exchange), self._in_flight.setdefault(upstream, [])
        exchanges.append(exchange)
        try:
            yield
        finally:
            exchanges.remove(exchange)
            _current.reset(token)

    async def _work_in_background(
        self, exchange: Exchange, work: Callable[[Exchange], Awaitable[object]]
    ) -> None:
        with exchange.scope:
            try:
                outcome = await work(exchange)
            except Exception as error:
                outcome = error
            exchange.events[0].send_nowait(outcome)

    async def _ask(self, upstream: str, kind: str, _: object, params: object = None) -> Any:
        request_type, result_type = _KINDS[kind]
        request, exchanges = request_type(params=params), self._in_flight.get(upstream, [])
        exchange = _current.get()
        # A legacy upstream does not say which call it asks for. Guessing must never cross accounts.
        if exchange not in exchanges:
            exchange = exchanges[-1] if len({each.account for each in exchanges}) == 1 else None
        try:
            if exchange is None:
                if self.host is None or is_modern(self.host):
                    return _declined("there is no single caller to ask")
                return await self.host.session.send_request(request, result_type)
            exchange.extend(_ANSWER_TIMEOUT_SECONDS)
            with anyio.fail_after(_ANSWER_TIMEOUT_SECONDS):
                answer = await self._put_question(exchange, request, result_type)
            exchange.extend(0)
            return answer if isinstance(answer, result_type) else _declined("the caller gave no answer")
        except TimeoutError:
            return _declined("the caller gave no answer")
        except MCPError as error:
            return error.error

    async def _put_question(self, exchange: Exchange, request: Any, result_type: Any) -> object:
        """Put a question to the caller, and return the answer, or None if too many are waiting."""
        context = exchange.context
        if exchange.question_lock is None:
            related = ServerMessageMetadata(related_request_id=context.request_id)
            return await context.session.send_request(request, result_type, metadata=related)
        if len(self._waiting) >= _MOST_WAITING:
            return None
        async with exchange.question_lock:
            self._waiting[state := secrets.token_urlsafe(24)] = exchange
            try:
                exchange.events[0].send_nowait(
                    types.InputRequiredResult(input_requests={"question": request}, request_state=state)
                )
                return await exchange.answers[1].receive()
            finally:
                self._waiting.pop(state, None)


def _declined(why: str) -> types.ErrorData:
    return types.ErrorData(code=types.INVALID_REQUEST, message=why.capitalize())
