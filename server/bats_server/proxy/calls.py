"""A proxied tool call: what it costs, how much of it may go upstream, and how that is settled."""

import json
from collections.abc import Awaitable, Callable
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import anyio
from mcp.shared.exceptions import MCPError
from mcp_types import INVALID_PARAMS, CallToolResult

from bats_policies.block import defuse_result
from bats_policies.loose_json import as_list
from bats_policies.money import price_of
from bats_policies.names import by_name
from bats_server.errors import CallError, clip
from bats_server.ledger.entries import Entry, State
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.results import Reply, closing_text, to_result
from bats_server.metering.spending import Outcome, reserving, seconds_left
from bats_server.proxy.connecting import UnavailableError
from bats_server.proxy.stamping import stamp
from bats_server.proxy.upstream import LostError
from bats_server.settings import Settings

_MAX_LIST_ITEMS = 1000
Forward = Callable[[dict[str, Any]], Awaitable[CallToolResult]]


async def metered_call(
    settings: Settings,
    session: LedgerSession,
    tool: str,
    upstream: str,
    arguments: dict[str, Any],
    forward: Forward,
) -> CallToolResult:
    """Reserve a tool call's units, forward what is admitted, and return the result with the budget.

    Arguments can hold secrets, so only the items of a counted list are logged.
    """
    is_free = any(fnmatchcase(tool.lower(), glob) for glob in settings.free)
    counted = "" if is_free else by_name(settings.units, tool) or ""
    items = as_list(arguments.get(counted))
    items = items if isinstance(items, list) else []
    if len(items) > _MAX_LIST_ITEMS:
        raise CallError(
            f"`{counted}` has {len(items)} items, over the limit of {_MAX_LIST_ITEMS} (not charged)."
        )
    units = 0 if is_free else 1
    unit = Entry(
        tool, provider=upstream, units=units, pooled=True, cost=units * price_of(settings.prices, tool)
    )
    batch = [replace(unit, item=clip(json.dumps(item, ensure_ascii=False), 200)) for item in items] or [unit]

    async with reserving(session, batch) as (admitted, outcomes):
        if not admitted:
            return to_result(Reply("", is_error=True), session)
        dropped = [entry.item for entry in batch[len(admitted) :]]
        if dropped:
            arguments = {**arguments, counted: items[: len(admitted)]}
        answer, settled = await _attempt(forward, arguments, seconds_left(session, float("inf")))
        for i, entry in admitted.items():
            outcomes[i] = Outcome(settled(entry))
    if isinstance(answer, MCPError):
        raise MCPError(
            answer.code, f"{defuse_result(answer.message)}\n\n{closing_text(session)}", answer.data
        )
    if isinstance(answer, str):
        return to_result(Reply(answer, is_error=True), session)
    return stamp(
        answer, session, f"Not run (not charged): {clip(', '.join(dropped), 2000)}." if dropped else ""
    )


async def _attempt(
    forward: Forward, arguments: dict[str, Any], seconds: float
) -> tuple[CallToolResult | MCPError | str, Callable[[Entry], Entry]]:
    """Forward a call. Return its result or error, and a function that settles each of its reservations."""
    try:
        with anyio.move_on_after(seconds):
            return await forward(arguments), Entry.done
        problem = "The call was stopped at the session's time limit. It may have taken effect."
    except MCPError as error:
        if error.code == INVALID_PARAMS:
            return error, lambda entry: entry.free(State.INVALID, "the upstream rejected its arguments")
        return error, lambda entry: entry.done("the upstream answered with an error")
    except UnavailableError as error:
        problem = str(error)
        return problem, lambda entry: entry.failed(problem, maybe_billed=False)
    except LostError as error:
        problem = str(error)
    return problem, lambda entry: replace(entry, state=State.CANCELLED, note=problem)
