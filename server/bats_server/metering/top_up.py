"""Asks the host's person for more budget, through elicitation, when a call has been refused outright."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import anyio
import mcp_types as types
from anyio.to_thread import run_sync
from mcp.shared.exceptions import MCPError
from mcp.shared.message import ServerMessageMetadata
from pydantic import ValidationError

from bats_policies.budget import Budget, Gauge
from bats_policies.limits import TOKENS, TOTAL, USD, Limits, format_limits
from bats_server.ledger import top_ups
from bats_server.metering.caller import Context, is_modern
from bats_server.metering.ledger_session import LedgerSession

T = TypeVar("T")

STATE_PREFIX = "top-up:"
_QUESTION, _CONSENT = "top_up", "add"
_ANSWER_TIMEOUT_SECONDS = 600
# It has a field because some hosts accept a form without any, and never show it.
_FORM = {
    "type": "object",
    "properties": {_CONSENT: {"type": "boolean", "title": "Add this budget", "default": True}},
    "required": [_CONSENT],
}


class TopUp:
    """Offers a person `amounts` more for a session whose own limit has refused a call."""

    def __init__(self, amounts: Limits) -> None:
        self._amounts = amounts
        self._asking: WeakValueDictionary[int, anyio.Lock] = WeakValueDictionary()

    async def around(
        self,
        context: Context,
        open_session: Callable[[], Awaitable[LedgerSession]],
        session: LedgerSession,
        run: Callable[[LedgerSession], Awaitable[T]],
    ) -> T | types.InputRequiredResult:
        """Run a call.

        If it is refused and more budget would help, ask the person and run it again. A call is run again only
        if nothing of it was admitted, so nothing is done or paid for twice.
        """
        state = str((context.params or {}).get("requestState") or "")
        if state.startswith(STATE_PREFIX) and self._amounts:
            responses = (context.params or {}).get("inputResponses") or {}
            await self._take_the_answer(session, state.removeprefix(STATE_PREFIX), responses.get(_QUESTION))
            return await run(await open_session())
        result = await run(session)
        if not (self._would_help(session) and _can_ask(context)):
            return result
        if (ticket := await run_sync(top_ups.offer, session.ledger, session.stored)) is None:
            return result
        if is_modern(context):
            asked: dict[str, Any] = {_QUESTION: self._question(session)}
            return types.InputRequiredResult(input_requests=asked, request_state=STATE_PREFIX + ticket)
        await self._ask_now(context, session, ticket)
        return await run(await open_session())

    def _would_help(self, session: LedgerSession) -> bool:
        if session.has_admitted or not session.blockers:
            return False
        blocker = session.blockers[0]
        is_ours_to_raise = not blocker.period and self._offered(session).get(blocker.key, 0) > 0
        return is_ours_to_raise and not _is_blocked_by_an_account_cap(session.budget, blocker)

    def _offered(self, session: LedgerSession) -> Limits:
        """Return the amounts that may be added. A limit that a program lowered stays as it decided."""
        stored = session.stored
        return {
            key: n
            for key, n in self._amounts.items()
            if key in stored.configured and key not in stored.lowered
        }

    def _question(self, session: LedgerSession) -> types.ElicitRequest:
        spent = format_limits({session.blockers[0].key: session.blockers[0].limit})
        message = (
            f"This session's budget of {spent} is spent. Add {format_limits(self._offered(session))}? "
            "Your daily and monthly caps still apply. After a no, this session does not ask again."
        )
        return types.ElicitRequest(
            params=types.ElicitRequestFormParams(message=message, requested_schema=_FORM)
        )

    async def _ask_now(self, context: Context, session: LedgerSession, ticket: str) -> None:
        """Ask the person and wait for the answer. Calls that are refused concurrently share one question."""
        lock = self._asking.setdefault(session.stored.id, anyio.Lock())
        is_being_asked = lock.locked()
        async with lock:
            if is_being_asked:
                return
            related = ServerMessageMetadata(related_request_id=context.request_id)
            with suppress(MCPError, ValidationError), anyio.move_on_after(_ANSWER_TIMEOUT_SECONDS):
                reply = await context.session.send_request(
                    self._question(session), types.ElicitResult, metadata=related
                )
                await self._take_the_answer(session, ticket, reply.model_dump())

    async def _take_the_answer(self, session: LedgerSession, ticket: str, reply: Any) -> None:
        if isinstance(reply, dict):
            content = reply.get("content") or {}
            is_a_yes = reply.get("action") == "accept" and content.get(_CONSENT, True) is True
            await run_sync(
                top_ups.answer,
                session.ledger,
                session.stored,
                ticket,
                self._offered(session) if is_a_yes else None,
            )


def _is_blocked_by_an_account_cap(budget: Budget, blocker: Gauge) -> bool:
    """Tell whether a spent cap of the account would refuse the call even after a top-up."""
    binding = (blocker.key, TOTAL, USD, TOKENS)
    return any(cap.period and cap.key in binding and not cap.remaining for cap in budget.gauges)


def _can_ask(context: Context) -> bool:
    declared = context.session.client_capabilities
    asking = declared.elicitation if declared else None
    return asking is not None and (asking.form is not None or asking.url is None)
