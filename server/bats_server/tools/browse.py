"""`browse`: a unit for each URL."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Annotated

import anyio
from anyio.to_thread import run_sync
from pydantic import Field

from bats_policies.limits import BROWSE
from bats_policies.prompts import Prompts
from bats_server.browse.browser import Browser, Target
from bats_server.browse.digest import digest
from bats_server.browse.urls import RefusedUrlError
from bats_server.browse.view import header_room, view
from bats_server.documents.document import Document
from bats_server.ledger.entries import Entry, State
from bats_server.metering.results import FRAME_CHARACTERS, RESULT_CHARACTERS, Reply
from bats_server.metering.spending import CALL_SECONDS, spend
from bats_server.metering.tab import Tab
from bats_server.models.metered import MeteredModel
from bats_server.net.retries import ServiceError
from bats_server.tools.batch import describe_misses, items_json, without_repeats
from bats_server.tools.evidence import keep_evidence
from bats_server.tools.tool import Arguments, Batch, Tool

DEFAULT_CHARACTERS, MOST_CHARACTERS = 8_000, 150_000
# MCP clients drop an event over 1 MiB, and a character can take six bytes of JSON.
_LONGEST_RESULT = 165_000
_Digest = Callable[[Tab, Document, str, int], Awaitable[str | None]]


class BrowseArguments(Arguments):
    url: Annotated[Batch, Field(description="One or more URLs. Each costs one unit.")]
    goal: str = Field("", description="What you want from the pages. A long page is cut to what serves it.")
    max_chars: int = Field(DEFAULT_CHARACTERS, ge=1, description="Per URL. Default 8000, at most 150000.")
    offset: int = Field(0, ge=0, description="Read on from here. Free for a page that you already paid for.")


def browse_tool(browser: Browser, reader: MeteredModel | None, prompts: Prompts) -> Tool[BrowseArguments]:
    description = (
        "Read web pages, PDFs and other documents as Markdown. Each URL costs one unit of the URL budget. "
        "Give a goal to get the passages of a long page that serve it."
    )
    run = partial(_run, browser, partial(digest, reader, prompts) if reader else None)
    return Tool(
        BROWSE,
        description,
        BrowseArguments,
        run,
        open_world=True,
        is_slow=True,
        longest_result=_LONGEST_RESULT,
    )


async def _run(browser: Browser, read: _Digest | None, arguments: BrowseArguments, tab: Tab) -> Reply:
    deadline = anyio.current_time() + CALL_SECONDS
    located = [await _locate(browser, url) for url in arguments.url]
    targets = {each.url: each for each in located if isinstance(each, Target)}
    paid = await tab.paid_pages(targets) if arguments.offset else set()
    batch = without_repeats(
        browser.reservation(each, paid=each.url in paid) if isinstance(each, Target) else each
        for each in located
    )
    outcomes = await spend(tab, batch, lambda entry: browser.read(tab, entry, targets[entry.item]))
    documents = [outcome.value for outcome in outcomes if outcome.value]
    misses = describe_misses(outcomes)
    longest, rooms = _share_out(arguments, documents, sum(len(miss) + 2 for miss in misses))
    views = [
        await run_sync(view, document, arguments.goal, arguments.offset, room)
        for document, room in zip(documents, rooms, strict=True)
    ]
    await keep_evidence(
        tab, [(document.url, shown) for document, shown in zip(documents, views, strict=True)]
    )
    if read and arguments.goal and not arguments.offset:

        async def improve(i: int) -> None:
            views[i] = await read(tab, documents[i], arguments.goal, rooms[i]) or views[i]

        with anyio.CancelScope(deadline=deadline), tab.quietly():
            async with anyio.create_task_group() as group:
                for i in (i for i, document in enumerate(documents) if len(document.text) > rooms[i]):
                    group.start_soon(improve, i)
    pages = [{"url": each.url, "title": each.title, "characters": len(each.text)} for each in documents]
    data = {"pages": pages, "items": items_json(outcomes)}
    return Reply("\n\n".join(views + misses), data, is_error=not documents, longest=longest)


async def _locate(browser: Browser, written: str) -> Target | Entry:
    try:
        return await browser.locate(written)
    except RefusedUrlError as error:
        return Entry(BROWSE, written, State.REFUSED, note=str(error))
    except ServiceError as error:
        return Entry(BROWSE, written, State.FAILED, note=str(error))


def _share_out(arguments: BrowseArguments, documents: list[Document], taken: int) -> tuple[int, list[int]]:
    """The result's limit, and each page's part of it. What a short page leaves goes to the longer ones."""
    each = min(arguments.max_chars, MOST_CHARACTERS)
    taken += FRAME_CHARACTERS + sum(map(header_room, documents))
    longest = RESULT_CHARACTERS
    if "max_chars" in arguments.model_fields_set and each * len(documents) >= RESULT_CHARACTERS - taken:
        longest = min(taken + each * len(documents), _LONGEST_RESULT)
    left = longest - taken
    rooms = [0] * len(documents)
    shortest_first = sorted(range(len(documents)), key=lambda i: len(documents[i].text))
    for done, i in enumerate(shortest_first):
        share = max(left // (len(documents) - done), 1)
        document = documents[i]
        needed = len(document.text) + sum(len(link.text) + len(link.url) + 20 for link in document.links)
        rooms[i] = min(each, share, needed)
        left -= rooms[i]
    return longest, rooms
