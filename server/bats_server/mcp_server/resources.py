"""The budget, plan and costs of the caller's session, as MCP resources."""

import json
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

import mcp_types
from anyio.to_thread import run_sync
from mcp.shared.exceptions import MCPError

from bats_server.errors import CallError, LedgerError
from bats_server.ledger.costs import bill
from bats_server.metering.caller import Context, identify
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.meter import Meter
from bats_server.metering.results import budget_meta
from bats_server.tools.plan import stored_plan

SCHEME = "bats://"
_JSON = "application/json"


async def _budget(session: LedgerSession) -> dict[str, Any]:
    return budget_meta(session)


async def _plan(session: LedgerSession) -> dict[str, Any]:
    plan = await stored_plan(session, None)
    return {"plan": plan and plan.to_json()}


async def _costs(session: LedgerSession) -> dict[str, Any]:
    return (await run_sync(partial(bill, session.ledger, session_id=session.stored.id))).to_json()


_RESOURCES: dict[str, tuple[str, Callable[[LedgerSession], Awaitable[dict[str, Any]]]]] = {
    "budget": ("What this session has used, and what is left.", _budget),
    "plan": ("This session's latest plan.", _plan),
    "costs": ("This session's bill, by tool.", _costs),
}


async def list_resources(_: Context, __: object) -> mcp_types.ListResourcesResult:
    resources = [
        mcp_types.Resource(name=name, uri=SCHEME + name, description=description, mime_type=_JSON)
        for name, (description, _) in _RESOURCES.items()
    ]
    return mcp_types.ListResourcesResult(resources=resources)


async def list_templates(_: Context, __: object) -> mcp_types.ListResourceTemplatesResult:
    templates = [
        mcp_types.ResourceTemplate(
            name=f"{name} by handle", uri_template=f"{SCHEME}{name}/{{session}}", mime_type=_JSON
        )
        for name in _RESOURCES
    ]
    return mcp_types.ListResourceTemplatesResult(resource_templates=templates)


async def read_resource(
    meter: Meter, context: Context, request: mcp_types.ReadResourceRequestParams
) -> mcp_types.ReadResourceResult:
    name, _, handle = request.uri.removeprefix(SCHEME).partition("/")
    try:
        if name not in _RESOURCES or not request.uri.startswith(SCHEME):
            raise CallError(
                f"Resource not found. The resources are {', '.join(SCHEME + n for n in _RESOURCES)}."
            )
        session = await meter.open_session(identify(context, meter.account_of(context), handle))
        content = {"session": session.stored.name, **await _RESOURCES[name][1](session)}
    except CallError as error:
        raise MCPError(mcp_types.INVALID_PARAMS, str(error), {"uri": request.uri}) from None
    except LedgerError as error:
        raise MCPError(mcp_types.INTERNAL_ERROR, str(error)) from None
    text = json.dumps(content, ensure_ascii=False)
    return mcp_types.ReadResourceResult(
        contents=[mcp_types.TextResourceContents(uri=request.uri, mime_type=_JSON, text=text)]
    )
