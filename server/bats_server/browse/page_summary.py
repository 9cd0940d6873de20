"""`--reader-model`: a cheap model reads a long page for the goal, and returns evidence and a summary."""

from typing import NamedTuple

import anyio
from anyio.to_thread import run_sync

from bats_policies.block import quote
from bats_policies.loose_json import as_text, objects_in
from bats_policies.prompts import Prompts
from bats_server.browse.view import header
from bats_server.documents.document import Document
from bats_server.documents.workers import WorkerQuota
from bats_server.errors import BatsError, clip
from bats_server.metering.ledger_session import LedgerSession
from bats_server.models.metered import MeteredModel
from bats_server.models.model import Request
from bats_server.ranking.excerpt import excerpt
from bats_server.ranking.passages import split_sentences
from bats_server.ranking.quotations import Quotation

_LONGEST_PAGE = 150_000


class PageSummary(NamedTuple):
    """A model's reading of a page."""

    shown: str
    own_words: str
    """The header, and those sentences of the model's evidence that the page really has."""


async def summarise_page(
    model: MeteredModel,
    prompts: Prompts,
    session: LedgerSession,
    workers: WorkerQuota,
    document: Document,
    goal: str,
    max_chars: int,
) -> PageSummary | None:
    """Have the model read the page. Return None if it cannot be paid for, fails or is unreadable."""
    page = document.text
    try:
        if len(page) > _LONGEST_PAGE:
            page = await workers.run(excerpt, page, goal, _LONGEST_PAGE)
        prompt = prompts.render("read", goal=quote(goal, 2000), page=quote(page))
        reply = await model.generate(session, "browse", Request.of(prompt))
    except (BatsError, TimeoutError, anyio.BrokenWorkerProcess):
        return None
    fields = next(objects_in(reply.text), {})
    summary, evidence = as_text(fields.get("summary")), as_text(fields.get("evidence"))
    if not (summary or evidence):
        return None
    extent = f"A model's reading of {len(document.text)} characters. Pass an offset for the page's own text."
    head, body = header(document, extent), f"Summary: {clip(summary, max_chars // 3)}\n\nEvidence: {evidence}"
    return PageSummary(
        f"{head}\n\n{body[:max_chars]}", f"{head}\n\n{await run_sync(_own_words, evidence[:max_chars], page)}"
    )


def _own_words(evidence: str, page: str) -> str:
    sentences = (evidence[start:end] for start, end in split_sentences(evidence))
    return " ".join(each if Quotation(each).is_in(page) else "…" for each in sentences)
