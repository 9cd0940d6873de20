"""RSS and Atom, as a section for each item."""

import io
from urllib.parse import urljoin

from bats_server.documents.document import Document, UnreadableError
from bats_server.documents.html.writing import to_markdown


def read_feed(text: str, url: str) -> Document:
    import feedparser

    # Given a string, feedparser would take it for a URL or a path, and open that.
    feed = feedparser.parse(
        io.BytesIO(text.encode()), response_headers={"content-type": "application/xml; charset=utf-8"}
    )
    if not feed.entries:
        raise UnreadableError("it is a feed with no items")
    sections = []
    for item in feed.entries:
        body = item.content[0].value if item.get("content") else item.get("summary", "")
        lines = (
            f"## {_text(item.get('title', '')) or 'Untitled'}",
            urljoin(url, item.link) if item.get("link") else "",
            dict.get(item, "published") or dict.get(item, "updated"),
            _text(body),
        )
        sections.append("\n".join(filter(None, lines)))
    return Document(url, feed.feed.get("title", ""), "\n\n".join(sections))


def _text(value: str) -> str:
    return to_markdown(value) if "<" in value or "&" in value else value.strip()
