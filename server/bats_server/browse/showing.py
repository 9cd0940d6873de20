"""Makes a page's view within the time that is left, and without stalling other calls."""

from contextlib import suppress
from dataclasses import replace

import anyio
from anyio.to_thread import run_sync

from bats_server.browse.view import Wish, view
from bats_server.documents.document import Document
from bats_server.documents.workers import Share

_LONGEST_QUICK_TEXT = 100_000
_OUT_OF_TIME = "There was no time to search the page for the goal, so this is its beginning."


async def show(document: Document, wish: Wish, workers: Share, deadline: float) -> str:
    if not (wish.goal or wish.fragment):
        return view(document, wish)
    if len(document.text) <= _LONGEST_QUICK_TEXT:
        return await run_sync(view, document, wish)
    with anyio.CancelScope(deadline=deadline), suppress(TimeoutError, anyio.BrokenWorkerProcess):
        return await workers.run(view, document, wish)
    return view(document, replace(wish, goal="", fragment=""), "" if wish.offset else _OUT_OF_TIME)
