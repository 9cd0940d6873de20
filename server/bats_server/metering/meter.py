"""Takes a request from its session to its finished result, whatever goes wrong on the way."""

import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from anyio.to_thread import run_sync
from mcp_types import CallToolResult

from bats_server.errors import BatsError, CallError, LedgerError, clip
from bats_server.ledger.database import open_database
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.sessions import Account, Caller
from bats_server.metering.caller import Context, identify, kept_back, request_meta
from bats_server.metering.reports import USAGE_KEY, record_usage
from bats_server.metering.results import Reply, to_result
from bats_server.metering.tab import Tab
from bats_server.settings import Settings

T = TypeVar("T")
logger = logging.getLogger(__name__)


class Meter:
    def __init__(self, settings: Settings) -> None:
        self.ledger = Ledger(open_database(settings.ledger_location), keeps_text=not settings.no_text)
        self._local_account = settings.local_account
        self._model_prices = settings.model_prices

    def account_of(self, context: Context) -> Account:
        return self._local_account

    async def open_tab(self, caller: Caller) -> Tab:
        return Tab(self.ledger, caller.account, *await run_sync(self.ledger.resolve, caller))

    async def call(
        self, context: Context, tool: str, run: Callable[[Tab], Awaitable[T]], handle: object = None
    ) -> T | CallToolResult:
        """`run` ends its own result with the block. Every failure is given one here."""
        caller, tab = Caller(self.account_of(context)), None
        try:
            caller = identify(context, caller.account, handle)
            tab = await self.open_tab(caller)
            tab.meta = request_meta(context)
            tab.kept = kept_back(tab.meta)
            if usage := tab.meta.get(USAGE_KEY):
                await record_usage(tab, usage, self._model_prices)
            return await run(tab)
        except LedgerError as error:
            return to_result(
                Reply(f"Refused, so that nothing is spent unrecorded. {error}", is_error=True), None
            )
        except CallError as error:
            problem = str(error)
            with suppress(LedgerError):
                tab = tab or await self.open_tab(replace(caller, handle=""))
                await tab.reserve([Entry(clip(tool, 64), state=State.INVALID, note=problem)])
        except BatsError as error:
            problem = str(error)
        except Exception:
            logger.exception("%s failed", clip(tool, 64))
            problem = "Internal error. The server's log has the details."
        return to_result(Reply(problem, is_error=True), tab)
