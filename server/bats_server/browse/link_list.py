"""The links under a page's text: those that serve the goal, and then the others in the text that is shown."""

from collections.abc import Sequence

from bats_server.documents.document import Link
from bats_server.ranking.passages import Span
from bats_server.ranking.scoring import bm25
from bats_server.ranking.terms import query_terms, terms

_HEADING = "\n\nLinks:"
_MOST_FOR_THE_GOAL = 10
_LEAST_RELEVANCE = 0.4
_MIN_ALLOWANCE_CHARS = 2_000
_TIMES_THE_TEXT = 2


def link_list(links: Sequence[Link], shown: Sequence[Span], goal: str, max_chars: int) -> tuple[str, int]:
    """Return the list of links, and how many of the wanted links did not fit in it."""
    in_sight = (link for start, end in shown for link in links if start <= link.offset < end)
    wanted: dict[str, Link] = {}
    for link in (*_matching_the_goal(links, goal), *(link for link in links if link.is_next), *in_sight):
        wanted.setdefault(link.url, link)
    text_length = sum(end - start for start, end in shown)
    max_chars = min(max_chars, max(_MIN_ALLOWANCE_CHARS, _TIMES_THE_TEXT * text_length)) - len(_HEADING)
    lines = []
    for link in wanted.values():
        line = f"\n[{link.text}]({link.url})"
        if len(line) <= max_chars:
            lines.append(line)
            max_chars -= len(line)
    return _HEADING + "".join(lines) if lines else "", len(wanted) - len(lines)


def _matching_the_goal(links: Sequence[Link], goal: str) -> list[Link]:
    """Return the links that best match the goal, from the whole page, since the way on is often in a menu."""
    if not goal:
        return []
    words = [f"{link.text} {link.url.split('/', 3)[-1]}" for link in links]
    scores, asked = bm25(words, goal), set(query_terms(goal))
    best = sorted(range(len(links)), key=lambda index: -scores[index])[:_MOST_FOR_THE_GOAL]
    return [links[i] for i in best if scores[i] >= _LEAST_RELEVANCE and asked.intersection(terms(words[i]))]
