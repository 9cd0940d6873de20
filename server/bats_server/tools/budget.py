"""`budget`: the block by itself. It is also where a program reserves a call to its own model."""

from functools import partial

from bats_server.ledger.entries import State
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.reports import RESERVE_KEY, reserve_model_call
from bats_server.metering.results import Reply
from bats_server.pricing.price_lists import PriceSources
from bats_server.settings import Settings
from bats_server.tools.tool import Arguments, Tool

BUDGET = "budget"


async def _run(settings: Settings, _: Arguments, session: LedgerSession) -> Reply:
    if (wanted := session.meta.get(RESERVE_KEY)) is None:
        return Reply(f"Session: {session.stored.name}")
    entry = await reserve_model_call(session, wanted, PriceSources.of(settings))
    admitted = entry.state is State.RESERVED
    data = {"reservation": entry.id if admitted else None, "note": entry.note}
    if session.holders:
        data["held_by"] = session.holders.most_common(1)[0][0]
    return Reply("Reserved." if admitted else f"Refused: {entry.note}.", data, is_error=not admitted)


def budget_tool(settings: Settings) -> Tool[Arguments]:
    return Tool(BUDGET, "Show what is left of the budget. Free.", Arguments, partial(_run, settings))
