"""Services that render a page for us. A new one is a function and a line in `READERS`."""

import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from pydantic import BaseModel

from bats_server.documents.document import Document, Link, NeedsBrowserError, UnreadableError
from bats_server.documents.walls import BOT_WALL, SHORT_PAGE, is_bot_wall
from bats_server.errors import clip
from bats_server.net.pacing import Pace
from bats_server.net.service import Endpoint, Service

DIRECT = "direct"
JINA_TOKEN_BUDGET = 200_000
"""Jina bills by the token, so each request carries this cap, and that much is reserved."""
_MARKDOWN_LINK = re.compile(
    r"(!?)\[([^\[\]\n]{0,300})\]\((https?://(?:[^()\s]|\([^()\s]*\))+)(?: \"[^\"\n]*\")?\)"
)
_TARGET_FAILED = re.compile(r"error (\d{3})", re.I)


@dataclass(frozen=True)
class Rendering:
    title: str
    url: str
    markdown: str
    tokens: int | None = 0
    """What the service bills. None when it did not say."""
    problem: str = ""

    def to_document(self) -> Document:
        from bats_server.documents.formats import clean

        if self.problem or not self.markdown.strip():
            raise UnreadableError(self.problem or "it has no text, even when rendered")
        if len(self.markdown) <= SHORT_PAGE and is_bot_wall(f"{self.title} {self.markdown}"):
            raise NeedsBrowserError(BOT_WALL)
        links: dict[str, Link] = {}

        def set_apart(link: re.Match[str]) -> str:
            if not link[1] and link[2].strip():
                links.setdefault(link[3], Link(clip(link[2], 100), link[3]))
            return "" if link[1] else link[2]

        # Twice, for an image inside a link.
        text = _MARKDOWN_LINK.sub(set_apart, _MARKDOWN_LINK.sub(set_apart, clean(self.markdown)))
        return Document(clip(self.url, 2000), clip(self.title, 200), text.strip(), tuple(links.values()))


@dataclass(frozen=True)
class Reader:
    service: Service
    render: Callable[[Endpoint, str], Awaitable[Rendering]]
    most_tokens: int = 0


class _JinaUsage(BaseModel):
    tokens: int | None = None


class _JinaPage(BaseModel):
    title: str | None = None
    url: str | None = None
    content: str | None = None
    warning: str | None = None
    usage: _JinaUsage = _JinaUsage()


class _JinaReply(_JinaPage):
    data: _JinaPage | None = None


async def _jina(endpoint: Endpoint, url: str) -> Rendering:
    headers = {
        "Accept": "application/json",
        "X-Token-Budget": str(JINA_TOKEN_BUDGET),
        "X-Retain-Images": "none",
    }
    reply = await endpoint.call("GET", f"/{url}", _JinaReply, headers=headers | endpoint.bearer)
    page = reply.data or reply
    # The target's own error arrives as an ordinary page with a warning.
    failed = _TARGET_FAILED.search(page.warning or "")
    problem = f"it answered HTTP {failed[1]}" if failed else ""
    return Rendering(page.title or "", page.url or url, page.content or "", page.usage.tokens, problem)


class _Crawl4aiReply(BaseModel):
    markdown: str | None = None


async def _crawl4ai(endpoint: Endpoint, url: str) -> Rendering:
    # The `llm` filter would make a model call that the ledger never sees.
    body = {"url": url, "f": "fit", "c": "0"}
    reply = await endpoint.call("POST", "/md", _Crawl4aiReply, headers=endpoint.bearer, json=body)
    return Rendering("", url, reply.markdown or "")


_JINA_FAILURES = {
    (409, ""): f"found the page over the limit of {JINA_TOKEN_BUDGET:,} tokens",
    (451, ""): "is blocked from that site",
}
_CRAWL4AI_FAILURES = {(500, ""): "failed, and does not say whether the page or the server is at fault"}
READERS = {
    "jina": Reader(
        Service("jina", "https://r.jina.ai", Pace(20 / 60, 20), "JINA_API_KEY", False, _JINA_FAILURES),
        _jina,
        JINA_TOKEN_BUDGET,
    ),
    "crawl4ai": Reader(
        Service(
            "crawl4ai",
            "http://127.0.0.1:11235",
            Pace(15, 20),
            "CRAWL4AI_API_TOKEN",
            False,
            _CRAWL4AI_FAILURES,
        ),
        _crawl4ai,
    ),
}
READER_NAMES = (DIRECT, *READERS)
