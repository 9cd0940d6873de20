"""The retrieved passages that bear on an answer, as the verifier is shown them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from bats_policies.block import quote
from bats_policies.selection import canonical, is_short
from bats_server.errors import clip
from bats_server.ranking.chain import EvidencePassage, Source, ranked_clues
from bats_server.ranking.presence import urls_that_hold
from bats_server.tools.retrieved import Retrieved

_MOST_CHARACTERS = 2_000_000
_LONGEST_URL, _LONGEST_TITLE = 200, 80
_MOST_WORDS_OF_A_NAME = 5


@dataclass(frozen=True)
class Evidence:
    """Ranked passages, and where the answer's own words were retrieved."""

    clues: Sequence[EvidencePassage]
    """The most telling first."""
    sources: tuple[str, ...]
    """The URLs whose text holds the answer."""
    is_whole: bool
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
        for clue in self.clues:
            heading = 0 if clue.url in pages else len(_heading(clue.source)) + len("\n\n> ")
            if (needed := heading + len(clue.text) + len("\n> ")) <= left:
                pages[clue.url].append(clue)
                left -= needed
        return "\n\n".join(filter(None, (self.warning, *map(_quoted, pages.values()))))


def evidence_in(retrieved: Retrieved, question: str, answer: str, trajectory: str) -> Evidence:
    sizes = accumulate(len(source.text) for source in retrieved.sources)
    newest = retrieved.sources[: sum(size <= _MOST_CHARACTERS for size in sizes)]
    is_a_name = is_short(answer) and len(answer.split()) <= _MOST_WORDS_OF_A_NAME
    return Evidence(
        ranked_clues(newest, question, answer, trajectory),
        urls_that_hold(answer, question, newest),
        retrieved.is_whole and len(newest) == len(retrieved.sources),
        expects_the_answer=is_a_name and canonical(answer) not in ("yes", "no"),
    )


def _heading(source: Source) -> str:
    return f"{clip(source.url, _LONGEST_URL)} {clip(source.title, _LONGEST_TITLE)}".rstrip()


def _quoted(clues: list[EvidencePassage]) -> str:
    texts = (clue.text for clue in sorted(clues, key=lambda clue: clue.place))
    return quote("\n".join([_heading(clues[0].source), *texts]))
