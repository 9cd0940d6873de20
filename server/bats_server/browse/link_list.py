"""The links under a page's text: those that serve the goal, and then the others in the text that is shown."""

from collections.abc import Sequence

from bats_server.documents.document import Link
from bats_server.ranking.passages import Span
from bats_server.ranking.scoring import bm25
from bats_server.ranking.terms import query_terms, terms

_HEADING = "\n\nLinks:"
_MOST_FOR_THE_GOAL = 10
_LEAST_RELEVANCE = 0.4
_LEAST_ROOM = 2_000
_TIMES_THE_TEXT = 2


def link_list(links: Sequence[Link], shown: Sequence[Span], goal: str, room: int) -> tuple[str, int]:
    """The list, and how many links of the shown text it has no room for."""
    in_sight = (link for start, end in shown for link in links if start <= link.offset < end)
    wanted: dict[str, Link] = {}
    for link in (*_serving(links, goal), *(link for link in links if link.is_next), *in_sight):
        wanted.setdefault(link.url, link)
    text_length = sum(end - start for start, end in shown)
    room = min(room, max(_LEAST_ROOM, _TIMES_THE_TEXT * text_length)) - len(_HEADING)
    lines = []
    for link in wanted.values():
        line = f"\n[{link.text}]({link.url})"
        if len(line) <= room:
            lines.append(line)
            room -= len(line)
    return _HEADING + "".join(lines) if lines else "", len(wanted) - len(lines)


def _serving(links: Sequence[Link], goal: str) -> list[Link]:
    """From anywhere on the page, since the way on is often in a menu."""
    if not goal:
        return []
    words = [f"{link.text} {link.url.split('/', 3)[-1]}" for link in links]
    scores, asked = bm25(words, goal), set(query_terms(goal))
    best = sorted(range(len(links)), key=lambda place: -scores[place])[:_MOST_FOR_THE_GOAL]
    return [links[i] for i in best if scores[i] >= _LEAST_RELEVANCE and asked.intersection(terms(words[i]))]
