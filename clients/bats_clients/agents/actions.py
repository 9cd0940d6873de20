"""Carries out the agent's tool calls, and notes what came of them."""

from collections.abc import Sequence

from bats_clients.agents.remote import PausedError, RemoteSession, Result
from bats_clients.agents.state import PendingCall, Run
from bats_policies.calls import MAIN_ARGUMENT, Call, as_ours
from bats_policies.loose_json import as_text
from bats_server.errors import clip
from bats_server.ledger.entries import State
from bats_server.ledger.records import digest
from bats_server.ranking.terms import mentions

MOST_CALLS = 10
_WENT_OUT = {State.DONE, State.CANCELLED, State.FAILED}


def valid_calls(calls: Sequence[Call]) -> list[PendingCall]:
    ours = ((place, as_ours(call)) for place, call in enumerate(calls))
    valid = [
        PendingCall(name=call.name, arguments=call.arguments, place=place) for place, call in ours if call
    ]
    return valid[:MOST_CALLS]


def describe(call: PendingCall) -> str:
    return f"{call.name}: {clip(as_text(call.arguments.get(MAIN_ARGUMENT[call.name])), 300)}"


async def carry_out(session: RemoteSession, run: Run) -> Result:
    """The first pending call. If a shared cap pauses it, the items that did not run stay pending."""
    call = run.pending_calls[0]
    result = await session.call(call.name, call.arguments)
    del run.pending_calls[0]
    _note(run, call, result)
    try:
        session.pause_if_shared(result.blocker)
    except PausedError:
        if left := [item["item"] for item in _items(result) if not item["units"]]:
            arguments = call.arguments | {MAIN_ARGUMENT[call.name]: left}
            run.pending_calls.insert(0, call.model_copy(update={"arguments": arguments}))
        raise
    return result


def _note(run: Run, call: PendingCall, result: Result) -> None:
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
    if any(item["state"] in _WENT_OUT for item in _items(result)):
        run.wasted_turns = 0
    if any(item["units"] for item in _items(result)):
        run.turns_without_spending = run.answers_without_spending = 0


def _findings(result: Result) -> list[str]:
    hits = [f"{hit['url']} {hit['snippet']}" for hit in result.data.get("hits", ())]
    return [result.text] if result.data.get("pages") else hits


def is_an_outage(result: Result) -> bool:
    return {item["state"] for item in _items(result)} == {State.FAILED}


def _items(result: Result) -> list[dict[str, object]]:
    return list(result.data.get("items", ()))


def sources(run: Run, answer: str) -> list[str]:
    """The pages read in this attempt, then the hits that name the answer."""
    naming = [url for each in run.rounds for url, text in each.hits.items() if mentions(text, answer)]
    return list(dict.fromkeys(run.pages_read + naming[:5]))
