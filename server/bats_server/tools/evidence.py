"""The text that a session really retrieved, and the part of it that bears on an answer."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from anyio.to_thread import run_sync

from bats_policies.block import quote
from bats_server.browse.view import title_and_body
from bats_server.errors import clip
from bats_server.ledger.records import Kind, Record
from bats_server.metering.ledger_session import LedgerSession
from bats_server.ranking.chain import Clue, Source, holds_the_answer, ranked_clues
from bats_server.search.provider import Results

_MOST_CHARACTERS = 2_000_000
_LONGEST_URL, _LONGEST_TITLE = 200, 80


@dataclass(frozen=True)
class Evidence:
    clues: Sequence[Clue]
    """The most telling first."""
    sources: tuple[str, ...]
    """The URLs whose text holds the answer."""
    is_whole: bool

    @property
    def lacks_the_answer(self) -> bool:
        return self.is_whole and not self.sources

    @property
    def warning(self) -> str:
        if self.sources:
            return ""
        if self.is_whole:
            return "The answer appears in none of the text that this session retrieved."
        return "The answer appears in none of the retrieved text that was kept, and not all of it was kept."

    def render(self, room: int) -> str:
        """By page, each with its passages in their own order."""
        room -= len(self.warning)
        pages: dict[str, list[Clue]] = defaultdict(list)
        for clue in self.clues:
            heading = 0 if clue.url in pages else len(_heading(clue.source)) + len("\n\n> ")
            if (needed := heading + len(clue.text) + len("\n> ")) <= room:
                pages[clue.url].append(clue)
                room -= needed
        return "\n\n".join(filter(None, (self.warning, *map(_quoted, pages.values()))))


def _heading(source: Source) -> str:
    return f"{clip(source.url, _LONGEST_URL)} {clip(source.title, _LONGEST_TITLE)}".rstrip()


def _quoted(clues: list[Clue]) -> str:
    texts = (clue.text for clue in sorted(clues, key=lambda clue: clue.place))
    return quote("\n".join([_heading(clues[0].source), *texts]))


async def keep_hits(session: LedgerSession, by_query: Sequence[Results]) -> None:
    """Where a provider's terms do not let us store its hits, only their absence is noted."""
    ranked = [each for results in by_query if results.may_store for each in enumerate(results.hits, 1)]
    body = {
        "texts": [(hit.url, f"{hit.title}: {hit.snippet}") for _, hit in ranked],
        "ranks": [rank for rank, _ in ranked],
        "withheld": not all(results.may_store for results in by_query),
    }
    if ranked or body["withheld"]:
        await session.record(Kind.EVIDENCE, "", body)


async def keep_pages(session: LedgerSession, views: Sequence[tuple[str, str]], goal: str) -> None:
    if views:
        await session.record(Kind.EVIDENCE, "", {"texts": views, "withheld": False, "goal": clip(goal, 500)})


async def evidence_for(session: LedgerSession, question: str, answer: str, trajectory: str) -> Evidence:
    sources, is_whole = _sources(await session.recall(Kind.EVIDENCE, newest=2000))

    def select() -> Evidence:
        holding = dict.fromkeys(each.url for each in sources if holds_the_answer(each, question, answer))
        clues = ranked_clues(sources, question, answer, trajectory)
        return Evidence(clues, tuple(holding), is_whole and session.ledger.keeps_text)

    return await run_sync(select)


def _sources(records: list[Record]) -> tuple[list[Source], bool]:
    """The newest first, and whether that is all that was retrieved."""
    sources: list[Source] = []
    room = _MOST_CHARACTERS
    for record in reversed(records):
        if room <= 0:
            return sources, False
        for (url, text), rank in zip_longest(record.body["texts"], record.body.get("ranks", ())):
            sources.append(_source(url, text, record.body.get("goal", ""), rank or 0))
            room -= len(text)
    return sources, not any(record.body["withheld"] for record in records)


def _source(url: str, text: str, goal: str, rank: int) -> Source:
    if page := title_and_body(text):
        return Source(url, *page, was_read=True, goal=goal)
    return Source(url, "", text, was_read=False, rank=rank)
