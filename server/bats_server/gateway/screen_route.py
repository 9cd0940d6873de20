"""The address at which a host's plugin or hook reads what to show. Nothing here can raise a budget.

Its query may have these parameters.

- `conversation` is the host's id for it. A host whose requests do not name it sends `unseen_conversation`.
- `mode` is for the next step.
- `plugin` says that the reader shows notices, and has a `/budget` command.
- `details` asks for the answer to that command.
"""

from anyio.to_thread import run_sync
from starlette.datastructures import QueryParams
from starlette.responses import JSONResponse
from starlette.types import Receive, Scope, Send

from bats_server.errors import LedgerError, clip
from bats_server.gateway.app import Gateway
from bats_server.gateway.screen_text import ScreenText
from bats_server.gateway.screens import Mode
from bats_server.ledger import admin, runs


async def serve_the_screen(gateway: Gateway, scope: Scope, receive: Receive, send: Send) -> None:
    try:
        answer = await _read(gateway, QueryParams(scope["query_string"]))
    except LedgerError as error:
        answer = {
            "line": "the ledger cannot be used, so requests are refused",
            "notice": "",
            "details": str(error),
        }
    await JSONResponse(answer)(scope, receive, send)


async def _read(gateway: Gateway, query: QueryParams) -> dict[str, object]:
    session, snapshot, stats = await gateway.own_session()
    screen, budget = stats.screen_of(query.get("conversation", "")), snapshot.without_in_flight
    if unseen := query.get("unseen_conversation"):
        await run_sync(runs.record_conversation, session.ledger, session.stored, clip(unseen, 200))
    screen.is_watched |= "plugin" in query
    if query.get("mode") in list(Mode):
        screen.mode, screen.question = Mode(query["mode"]), None
    answer = ScreenText(session.stored, budget, screen).to_json()
    if "details" in query:
        budget = await run_sync(
            admin.with_holds, session.ledger, snapshot.with_in_flight, session.account.name, session.stored
        )
        log = await run_sync(session.ledger.log, session.stored)
        answer["details"] = "\n".join(ScreenText(session.stored, budget, screen).details(log))
    return answer
