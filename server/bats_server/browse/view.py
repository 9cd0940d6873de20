"""A document as the model sees it: where it is from, as much text as fits, and links to follow."""

from collections.abc import Sequence

from bats_server.documents.document import Document, Link
from bats_server.ranking.excerpt import excerpt, window
from bats_server.ranking.scoring import bm25

_LINK_SHARE = 0.1
"""Of the room, when text and links do not both fit."""
_MOST_LINKS = 60
_LONGEST_GOAL = 2_000
_LINKS_HEADING = "\n\nLinks:"
_LONGEST_EXTENT = 140


def header_room(document: Document) -> int:
    return len(document.title) + len(document.url) + _LONGEST_EXTENT + 20


def view(document: Document, goal: str, offset: int, room: int) -> str:
    """Text and links together take at most `room` characters."""
    text, goal = document.text, goal[:_LONGEST_GOAL]
    whole = len(text) - offset <= room
    text_room = room if whole or not document.links else int(room * (1 - _LINK_SHARE))
    body = window(text, offset, text_room) if offset else excerpt(text, goal, text_room)
    if offset >= len(text):
        extent = f"The page ends at offset {len(text)}."
    elif whole:
        extent = f"From offset {offset} to the end." if offset else ""
    else:
        extent = f"Part of {len(text)} characters. To read on from a gap, pass its offset (not charged)."
    return (
        f"{header(document, extent)}\n\n{body}{_links(document.links, body, goal, room - len(body))}".rstrip()
    )


def header(document: Document, extent: str) -> str:
    return "\n".join(
        filter(None, (document.title and f"Title: {document.title}", f"URL: {document.url}", extent))
    )


def _links(links: Sequence[Link], body: str, goal: str, room: int) -> str:
    """Those whose words are on show, the goal's first."""
    shown = [link for link in links if link.text.rstrip("…") in body or link.is_next]
    scores = bm25([f"{link.text} {link.url}" for link in shown], goal)
    room -= len(_LINKS_HEADING)
    lines = {}
    for i in sorted(range(len(shown)), key=lambda i: (not shown[i].is_next, -scores[i]))[:_MOST_LINKS]:
        line = f"\n[{shown[i].text}]({shown[i].url})"
        if len(line) <= room:
            lines[i] = line
            room -= len(line)
    return _LINKS_HEADING + "".join(lines[i] for i in sorted(lines)) if lines else ""
