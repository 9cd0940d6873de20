"""`browse`: a unit for each URL."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import anyio
from pydantic import Field

from bats_policies.limits import BROWSE
from bats_policies.prompts import Prompts
from bats_server.browse.browser import Browser, Target
from bats_server.browse.page_summary import PageSummary, summarise_page
from bats_server.browse.showing import show
from bats_server.browse.urls import RefusedUrlError
from bats_server.browse.view import ViewOptions, header_room
from bats_server.browse.written import split
from bats_server.documents.document import Document
from bats_server.documents.workers import WorkerQuota
from bats_server.errors import CallError
from bats_server.ledger.entries import Entry, State
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.results import FRAME_CHARACTERS, RESULT_CHARACTERS, Reply
from bats_server.metering.spending import CALL_SECONDS, Outcome, seconds_left, spend
from bats_server.models.metered import MeteredModel
from bats_server.net.retries import ServiceError
from bats_server.tools.batch import describe_misses, items_json, without_repeats
from bats_server.tools.retrieved import keep_pages
from bats_server.tools.tool import LARGEST_BATCH, Arguments, Batch, Tool

DEFAULT_CHARACTERS, MOST_CHARACTERS = 8_000, 150_000
# MCP clients drop an event over 1 MiB, and a character can take six bytes of JSON.
_LONGEST_RESULT = 165_000
_FROM_THE_WEB = "This page is not in the corpus. It comes from the live web."
_ReadForAGoal = Callable[[LedgerSession, WorkerQuota, Document, str, int], Awaitable[PageSummary | None]]


class _Page(NamedTuple):
    document: Document
    fragment: str
    is_outside_the_corpus: bool


class BrowseArguments(Arguments):
    url: Batch
    goal: str = Field("", description="What you want, in words of the page's own language.")
    max_chars: int = Field(DEFAULT_CHARACTERS, ge=1, description="Per URL. Default 8000, at most 150000.")
    offset: int = Field(0, ge=0, description="Read on from here. Free for a page that you already paid for.")


def browse_tool(browser: Browser, reader: MeteredModel | None, prompts: Prompts) -> Tool[BrowseArguments]:
    description = (
        "Read pages, PDFs and other documents as Markdown, when a hit's snippet is not enough. "
        "Each URL costs one unit. A long page is cut to the passages that match the goal, or to a #fragment."
    )
    run = partial(_run, browser, partial(summarise_page, reader, prompts) if reader else None)
    return Tool(
        BROWSE,
        description,
        BrowseArguments,
        run,
        open_world=True,
        is_slow=True,
        longest_result=_LONGEST_RESULT,
    )


async def _run(
    browser: Browser, read: _ReadForAGoal | None, arguments: BrowseArguments, session: LedgerSession
) -> Reply:
    deadline = anyio.current_time() + seconds_left(session, CALL_SECONDS)
    workers = browser.workers.quota_for(session.account.name)
    pages, outcomes = await _buy(browser, workers, arguments, session)
    misses = describe_misses(outcomes)
    documents = [page.document for page in pages]
    longest, rooms = _share_out(arguments, documents, sum(len(miss) + 2 for miss in misses))
    views = [
        await show(document, ViewOptions(room, arguments.goal, arguments.offset, fragment), workers, deadline)
        for (document, fragment, _), room in zip(pages, rooms, strict=True)
    ]
    urls = (document.url for document in documents)
    await keep_pages(session, list(zip(urls, views, strict=True)), arguments.goal)
    if read and arguments.goal and not arguments.offset:

        async def improve(i: int) -> None:
            if reading := await read(session, workers, documents[i], arguments.goal, rooms[i]):
                views[i] = reading.shown
                await keep_pages(session, [(documents[i].url, reading.own_words)], arguments.goal)

        with anyio.CancelScope(deadline=deadline), session.quietly():
            async with anyio.create_task_group() as group:
                for i in (i for i, document in enumerate(documents) if document.main_end > rooms[i]):
                    group.start_soon(improve, i)
    data = {"pages": list(map(_page_json, pages)), "items": items_json(outcomes)}
    return Reply("\n\n".join(views + misses), data, is_error=not documents, longest=longest)


async def _buy(
    browser: Browser, workers: WorkerQuota, arguments: BrowseArguments, session: LedgerSession
) -> tuple[list[_Page], list[Outcome[Document]]]:
    """Several sections of one page cost one unit."""
    urls = [url for written in arguments.url for url in split(written)]
    if len(urls) > LARGEST_BATCH:
        raise CallError(f"Too many URLs (not charged): {len(urls)}, and the limit is {LARGEST_BATCH}.")
    located = [await _locate(browser, url) for url in urls]
    targets = {each.url: each for each in located if isinstance(each, Target)}
    paid = await session.paid_pages(targets) if arguments.offset else set()
    batch = without_repeats(
        browser.reservation(each, paid=each.url in paid) if isinstance(each, Target) else each
        for each in located
    )
    outcomes = await spend(
        session, batch, lambda entry: browser.read(session, workers, entry, targets[entry.item])
    )
    bought = {outcome.entry.item: outcome.value for outcome in outcomes if outcome.value}
    pages: dict[tuple[str, str], _Page] = {}
    for place, target in enumerate(located):
        if isinstance(target, Target) and target.url in bought and (target.url, target.fragment) not in pages:
            is_outside = browser.has_a_corpus and target.document is None
            pages[target.url, target.fragment] = _page_of(bought[target.url], target.fragment, is_outside)
            outcomes[place] = Outcome(outcomes[place].entry, bought[target.url])
        elif browser.has_a_corpus and _was_sought_on_the_web(target, entry := outcomes[place].entry):
            outcomes[place] = Outcome(replace(entry, note=f"it is not in the corpus, and {entry.note}"))
    return list(pages.values()), outcomes


def _was_sought_on_the_web(target: Target | Entry, entry: Entry) -> bool:
    is_for_the_web = target.document is None if isinstance(target, Target) else "corpus" not in entry.note
    return is_for_the_web and entry.state is not State.DUPLICATE and not entry.blocker


def _page_of(document: Document, fragment: str, is_outside: bool) -> _Page:
    remark = f"{_FROM_THE_WEB} {document.missing}".strip() if is_outside else document.missing
    return _Page(replace(document, missing=remark), fragment, is_outside)


def _page_json(page: _Page) -> dict[str, object]:
    document = page.document
    optional = {
        "author": document.author,
        "date": document.date,
        "outside_corpus": page.is_outside_the_corpus,
    }
    given = {name: value for name, value in optional.items() if value}
    return {"url": document.url, "title": document.title, "characters": len(document.text), **given}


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
        needed = len(document.text) + sum(len(link.text) + len(link.url) + 20 for link in document.links) + 50
        rooms[i] = min(each, share, needed)
        left -= rooms[i]
    return longest, rooms
