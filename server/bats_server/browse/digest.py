"""`--reader-model`: a cheap model reads a long page for the goal, and returns evidence and a summary."""

import anyio

from bats_policies.block import quote
from bats_policies.loose_json import as_text, objects_in
from bats_policies.prompts import Prompts
from bats_server.browse.view import header
from bats_server.documents.document import Document
from bats_server.documents.workers import Share
from bats_server.errors import BatsError, clip
from bats_server.metering.ledger_session import LedgerSession
from bats_server.models.metered import MeteredModel
from bats_server.models.model import Request
from bats_server.ranking.excerpt import excerpt

_LONGEST_PAGE = 150_000


async def digest(
    model: MeteredModel,
    prompts: Prompts,
    session: LedgerSession,
    workers: Share,
    document: Document,
    goal: str,
    room: int,
) -> str | None:
    """None when the model cannot be paid for, fails or is unreadable. The excerpt then stands."""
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
    return (
        f"{header(document, extent)}\n\n"
        + f"Summary: {clip(summary, room // 3)}\n\nEvidence: {evidence}"[:room]
    )
