"""Carries out the agent's tool calls, and notes what came of them."""

from bats_clients.agents.remote import PausedError, RemoteSession, Result
from bats_clients.agents.state import Run
from bats_policies.limits import BROWSE, SEARCH
from bats_policies.loose_json import as_text
from bats_policies.turns import Call, Turn
from bats_server.errors import clip
from bats_server.ranking.terms import mentions

_TOOLS = {SEARCH: SEARCH, BROWSE: BROWSE, "visit": BROWSE}
_ITEMS = {SEARCH: "query", BROWSE: "url"}
_ARGUMENTS = {"queries": "query", "urls": "url"} | {
    a: a for a in ("query", "url", "goal", "max_chars", "offset")
}
_MOST_CALLS = 10


def valid_calls(turn: Turn) -> list[Call]:
    """The agent gets two tools and their own arguments, and so no say in which session pays."""
    return [
        Call(
            _TOOLS[call.name],
            {_ARGUMENTS[key]: value for key, value in call.arguments.items() if key in _ARGUMENTS},
        )
        for call in turn.calls
        if call.name in _TOOLS
    ][:_MOST_CALLS]


def describe(call: Call) -> str:
    return f"{call.name}: {clip(as_text(call.arguments.get(_ITEMS[call.name])), 300)}"


async def carry_out(session: RemoteSession, run: Run) -> Result:
    """The first pending call. If a shared cap pauses it, the items that did not run stay pending."""
    call = run.pending_calls[0]
    result = await session.call(call.name, call.arguments)
    del run.pending_calls[0]
    current = run.rounds[-1]
    current.responses.append(result.text)
    if result.data.get("may_store", True):
        current.hits |= {
            hit["url"]: f"{hit['title']} {hit['snippet']}" for hit in result.data.get("hits", ())
        }
    else:
        current.may_store = False
    run.pages_read += [page["url"] for page in result.data.get("pages", ())]
    try:
        session.pause_if_shared(result.blocker)
    except PausedError:
        if left := [item["item"] for item in items(result) if not item["units"]]:
            run.pending_calls.insert(0, Call(call.name, call.arguments | {_ITEMS[call.name]: left}))
        raise
    return result


def items(result: Result) -> list[dict[str, object]]:
    return list(result.data.get("items", ()))


def sources(run: Run, answer: str) -> list[str]:
    """The pages read in this attempt, then the hits that name the answer."""
    naming = [url for each in run.rounds for url, text in each.hits.items() if mentions(text, answer)]
    return list(dict.fromkeys(run.pages_read + naming[:5]))
