"""The retrieved passages that bear on an answer, as the verifier is shown them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from bats_policies.block import quote
from bats_policies.selection import canonical, is_short
from bats_server.errors import clip
from bats_server.ranking.chain import EvidencePassage, Source, rank_passages
from bats_server.ranking.presence import urls_that_hold
from bats_server.tools.retrieved import Retrieved

_MAX_SEARCHED_CHARS = 2_000_000
_MAX_URL_CHARS, _MAX_TITLE_CHARS = 200, 80
_MAX_NAME_WORDS = 5


@dataclass(frozen=True)
class Evidence:
    """Ranked passages, and where the answer's own words were retrieved."""

    passages: Sequence[EvidencePassage]
    """The ranked passages, best first."""
    sources: tuple[str, ...]
    """The URLs whose text holds the answer."""
    is_whole: bool
    """False if some retrieved text was not kept, or was too much to search."""
    expects_the_answer: bool
    """Whether the answer is one that a source would spell out, unlike an explanation or a yes."""

    @property
    def lacks_the_answer(self) -> bool:
        return self.is_whole and not self.sources

    @property
    def warning(self) -> str:
        if self.sources or not self.expects_the_answer:
            return ""
        if self.is_whole:
            return "The answer appears in none of the text that this session retrieved."
        return "The answer appears in none of the retrieved text that was kept, and not all of it was kept."

    def render(self, max_chars: int) -> str:
        """Quote the best passages that fit, by page, and in each page's own order."""
        left = max_chars - len(self.warning)
        pages: dict[str, list[EvidencePassage]] = defaultdict(list)
        for passage in self.passages:
            heading = 0 if passage.url in pages else len(_heading(passage.source)) + len("\n\n> ")
            if (needed := heading + len(passage.text) + len("\n> ")) <= left:
                pages[passage.url].append(passage)
                left -= needed
        return "\n\n".join(filter(None, (self.warning, *map(_quote_page, pages.values()))))


def evidence_in(retrieved: Retrieved, question: str, answer: str, trajectory: str) -> Evidence:
    """Rank the newest retrieved text for an answer, and find where the answer's own words are."""
    sizes = accumulate(len(source.text) for source in retrieved.sources)
    newest = retrieved.sources[: sum(size <= _MAX_SEARCHED_CHARS for size in sizes)]
    is_a_name = is_short(answer) and len(answer.split()) <= _MAX_NAME_WORDS
    return Evidence(
        rank_passages(newest, question, answer, trajectory),
        urls_that_hold(answer, question, newest),
        retrieved.is_whole and len(newest) == len(retrieved.sources),
        expects_the_answer=is_a_name and canonical(answer) not in ("yes", "no"),
    )


def _heading(source: Source) -> str:
    return f"{clip(source.url, _MAX_URL_CHARS)} {clip(source.title, _MAX_TITLE_CHARS)}".rstrip()


def _quote_page(passages: list[EvidencePassage]) -> str:
    texts = (passage.text for passage in sorted(passages, key=lambda passage: passage.position))
    return quote("\n".join([_heading(passages[0].source), *texts]))
