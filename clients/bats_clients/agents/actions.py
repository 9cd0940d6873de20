"""Carries out the agent's tool calls, and records what came of them."""

from collections.abc import Sequence

from bats_clients.agents.remote import PausedError, RemoteSession, ToolReply
from bats_clients.agents.state import PendingCall, Run
from bats_policies.calls import MAIN_ARGUMENT, Call, as_ours
from bats_policies.loose_json import as_text
from bats_server.errors import clip
from bats_server.ledger.entries import State
from bats_server.ledger.records import digest
from bats_server.ranking.terms import mentions

MAX_CALLS = 10
_SENT_STATES = {State.DONE, State.CANCELLED, State.FAILED}


def valid_calls(calls: Sequence[Call]) -> list[PendingCall]:
    """Return the first `MAX_CALLS` calls that are to our tools, each with its position in the turn."""
    ours = ((place, as_ours(call)) for place, call in enumerate(calls))
    valid = [
        PendingCall(name=call.name, arguments=call.arguments, place=place) for place, call in ours if call
    ]
    return valid[:MAX_CALLS]


def describe(call: PendingCall) -> str:
    return f"{call.name}: {clip(as_text(call.arguments.get(MAIN_ARGUMENT[call.name])), 300)}"


async def carry_out(session: RemoteSession, run: Run) -> ToolReply:
    """Run the first pending call. If a shared cap pauses it, the items that did not run stay pending."""
    call = run.pending_calls[0]
    result = await session.call(call.name, call.arguments)
    del run.pending_calls[0]
    _record_result(run, call, result)
    try:
        session.pause_if_shared(result.blocker)
    except PausedError:
        if left := [item["item"] for item in _items(result) if not item["units"]]:
            arguments = call.arguments | {MAIN_ARGUMENT[call.name]: left}
            run.pending_calls.insert(0, call.model_copy(update={"arguments": arguments}))
        raise
    return result


def _record_result(run: Run, call: PendingCall, result: ToolReply) -> None:
    """Add a call's response, hits and pages to the run, and reset the counts of idle turns that it ends."""
    current = run.rounds[-1]
    current.responses.append(result.text)
    current.places.append(call.place)
    if result.data.get("may_store", True):
        hits = result.data.get("hits", ())
        current.hits |= {hit["url"]: f"{hit['title']} {hit['snippet']}" for hit in hits}
    else:
        current.may_store = False
    run.pages_read += [page["url"] for page in result.data.get("pages", ())]
    run.outside_pages += [page["url"] for page in result.data.get("pages", ()) if page.get("outside_corpus")]
    run.retrieved = list(dict.fromkeys([*run.retrieved, *(digest(each)[:12] for each in _findings(result))]))
    if any(item["state"] in _SENT_STATES for item in _items(result)):
        run.wasted_turns = 0
    if any(item["units"] for item in _items(result)):
        run.turns_without_spending = run.answers_without_spending = 0


def _findings(result: ToolReply) -> list[str]:
    hits = [f"{hit['url']} {hit['snippet']}" for hit in result.data.get("hits", ())]
    return [result.text] if result.data.get("pages") else hits


def is_an_outage(result: ToolReply) -> bool:
    """Tell whether every item of a call failed."""
    return {item["state"] for item in _items(result)} == {State.FAILED}


def _items(result: ToolReply) -> list[dict[str, object]]:
    return list(result.data.get("items", ()))


def sources(run: Run, answer: str) -> list[str]:
    """Return the URLs of this attempt's pages, then those of up to five hits that name the answer."""
    naming = [url for each in run.rounds for url, text in each.hits.items() if mentions(text, answer)]
    return list(dict.fromkeys(run.pages_read + naming[:5]))
