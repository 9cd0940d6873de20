"""Takes a request from its session to its finished result, whatever goes wrong on the way."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from anyio.to_thread import run_sync
from mcp.server.context import CallNext, HandlerResult
from mcp.shared.exceptions import MCPError
from mcp_types import CallToolResult, InputRequiredResult
from pydantic import ValidationError

from bats_policies.advice import Advice, research_advice
from bats_policies.budget import Budget
from bats_server.errors import BatsError, CallError, LedgerError, clip, describe_invalid
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.in_flight import BudgetSnapshot
from bats_server.ledger.keys import Key
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.sessions import Caller, Session
from bats_server.metering.backlog import Backlog
from bats_server.metering.caller import Context, identify, request_meta, requested_holdback
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.reports import USAGE_KEY, record_usage
from bats_server.metering.repricing import reprice
from bats_server.metering.results import Reply, to_result
from bats_server.metering.top_up import TopUp
from bats_server.pricing.price_lists import PriceSources
from bats_server.settings import Settings
from bats_server.settings.account import Account

T = TypeVar("T")
logger = logging.getLogger(__name__)


SCOPE_API_KEY = "bats.payer"
"""Where an HTTP request's scope holds its `Key`, or the `LedgerError` that kept it from being looked up."""


class Meter:
    """Opens each request's session, and turns every failure of a tool call into a result with the block."""

    def __init__(
        self,
        settings: Settings,
        ledger: Ledger,
        advice: Advice = research_advice,
        *,
        offers_research: bool = False,
    ) -> None:
        self.ledger = ledger
        self._advice = advice
        self._offers_research = offers_research
        self._backlog = Backlog(settings, ledger)
        self._top_up = TopUp(settings.top_up)
        self._local_account = settings.local_account
        self._prices = PriceSources.of(settings)
        self._repriced_at_answer: int | None = None
        """The feed's count of answers at the last repricing. That is done at the start and after each one."""

    def account_of(self, context: Context) -> Account:
        """Return the account of the request's key, or the local one.

        Raise the `LedgerError` that kept the key from being looked up, if there was one.
        """
        if isinstance(key := _api_key_of(context), LedgerError):
            raise key
        return key.account(self._local_account) if key else self._local_account

    def account_name(self, context: Context) -> str:
        return key.name if isinstance(key := _api_key_of(context), Key) else self._local_account.name

    async def open_session(self, caller: Caller) -> LedgerSession:
        await self._catch_up()
        stored, budget = await self.ledger.database.run(partial(self.ledger.resolve, caller))
        return self._new_session(caller, stored, budget)

    async def snapshot(self, caller: Caller) -> tuple[LedgerSession, BudgetSnapshot]:
        """Open the session, and return it with its budget with and without what is in flight."""
        await self._catch_up()
        snapshot = await self.ledger.database.run(partial(self.ledger.snapshot, caller))
        return self._new_session(caller, snapshot.session, snapshot.with_in_flight), snapshot

    def _new_session(self, caller: Caller, stored: Session, budget: Budget) -> LedgerSession:
        session = LedgerSession(self.ledger, self._backlog.keep, caller.account, stored, budget)
        session.advice, session.offers_research = self._advice, self._offers_research
        return session

    async def _open_for_a_request(self, caller: Caller, meta: Mapping[str, Any]) -> LedgerSession:
        session = await self.open_session(caller)
        session.meta, session.holdback = meta, requested_holdback(meta)
        return session

    async def _catch_up(self) -> None:
        """Write spooled settlements to the ledger, and reprice provisional costs if that is due."""
        if not self._backlog.is_empty:
            await run_sync(self._backlog.apply)
        feed_answers = self._prices.feed.answers if self._prices.feed else 0
        if feed_answers != self._repriced_at_answer:
            await run_sync(reprice, self.ledger, self._prices)
            self._repriced_at_answer = feed_answers

    async def answer_malformed_calls(self, ctx: Context, call_next: CallNext) -> HandlerResult:
        """Answer a malformed tool call with an error result.

        This is middleware. The SDK would answer with a protocol error, which has no block.
        """
        try:
            return await call_next(ctx)
        except ValidationError as error:
            if ctx.method != "tools/call":
                raise
            problem = CallError(f"Malformed call (not charged). {describe_invalid(error)}")

        async def refuse(_: LedgerSession) -> CallToolResult:
            raise problem

        return await self.call(ctx, "(malformed)", refuse)

    async def call(
        self, context: Context, tool: str, run: Callable[[LedgerSession], Awaitable[T]], handle: object = None
    ) -> T | CallToolResult | InputRequiredResult:
        """Run a tool call in its caller's session, and return the result.

        `run` ends its own result with the block. A failure becomes an error result with the block, except
        that an `MCPError` is raised as it is.
        """
        session = None
        try:
            caller = Caller(self.account_of(context))  # The one whose block is shown if `identify` refuses.
            caller = identify(context, caller.account, handle)
            meta = request_meta(context)
            open_session = partial(self._open_for_a_request, caller, meta)
            async with self._spooling_reports_on_fault(caller.account, usage := meta.get(USAGE_KEY)):
                session = await open_session()
                if usage:
                    await record_usage(session, usage, self._prices)
            return await self._top_up.around(context, open_session, session, run)
        except LedgerError as error:
            return to_result(
                Reply(f"Refused, so that nothing is spent unrecorded. {error}", is_error=True), None
            )
        except CallError as error:
            problem = str(error)
            with suppress(LedgerError):
                session = session or await self.open_session(replace(caller, handle=""))
                await session.reserve([Entry(clip(tool, 64), state=State.INVALID, note=problem)])
        except MCPError:
            raise
        except BatsError as error:
            problem = str(error)
        except Exception:
            logger.exception("%s failed", clip(tool, 64))
            problem = "Internal error. The server's log has the details."
        return to_result(Reply(problem, is_error=True), session)

    @asynccontextmanager
    async def _spooling_reports_on_fault(self, account: Account, usage: object) -> AsyncIterator[None]:
        """Spool the request's usage reports if the ledger fails inside this block."""
        try:
            yield
        except LedgerError:
            if usage:
                await run_sync(self._backlog.keep_reports, account, usage)
            raise


def _api_key_of(context: Context) -> Key | LedgerError | None:
    return None if context.request is None else context.request.scope.get(SCOPE_API_KEY)
