"""The text that a session really retrieved, and the part of it that bears on an answer."""

from collections.abc import Sequence
from dataclasses import dataclass

from anyio.to_thread import run_sync

from bats_policies.block import quote
from bats_server.errors import clip
from bats_server.ledger.records import Kind, Record
from bats_server.metering.tab import Tab
from bats_server.ranking.passages import split_passages
from bats_server.ranking.scoring import bm25
from bats_server.ranking.terms import mentions

_MOST_PASSAGES = 10
_PASSAGE_LENGTH = 400
_MOST_CHARACTERS = 2_000_000


@dataclass(frozen=True)
class Evidence:
    passages: tuple[tuple[str, str], ...]
    """URL and text."""
    sources: tuple[str, ...]
    """The URLs whose text holds the answer."""
    is_whole: bool

    @property
    def warning(self) -> str:
        if self.sources:
            return ""
        if self.is_whole:
            return "The answer appears in none of the text that this session retrieved."
        return "The answer appears in none of the retrieved text that was kept, and not all of it was kept."

    def render(self, room: int) -> str:
        shown = "\n".join(f"{clip(url, 200)}: {text}" for url, text in self.passages)
        return f"{self.warning}\n{quote(shown, room)}".strip()


async def keep_evidence(tab: Tab, texts: Sequence[tuple[str, str]], *, withheld: bool = False) -> None:
    """`withheld` notes that there was more, which its provider's terms do not let us store."""
    if texts or withheld:
        await tab.record(Kind.EVIDENCE, "", {"texts": texts, "withheld": withheld})


async def evidence_for(tab: Tab, question: str, answer: str) -> Evidence:
    records = await tab.recall(Kind.EVIDENCE, newest=2000)
    return await run_sync(_select, records, question, answer, tab.ledger.keeps_text)


def _select(records: list[Record], question: str, answer: str, is_whole: bool) -> Evidence:
    urls: dict[str, str] = {}
    sources: dict[str, None] = {}
    room = _MOST_CHARACTERS
    for record in reversed(records):
        is_whole = is_whole and room > 0 and not record.body["withheld"]
        for url, text in record.body["texts"] if room > 0 else ():
            room -= len(text)
            sources |= {url: None} if mentions(text, answer) else {}
            urls |= {
                clip(text[start:end], 800): url for start, end, _ in split_passages(text, _PASSAGE_LENGTH)
            }
    texts = list(urls)
    scores = [
        score + (urls[text] in sources and mentions(text, answer))
        for text, score in zip(texts, bm25(texts, f"{question} {answer}"), strict=True)
    ]
    best = sorted((i for i, score in enumerate(scores) if score), key=lambda i: -scores[i])[:_MOST_PASSAGES]
    return Evidence(tuple((urls[texts[i]], texts[i]) for i in best), tuple(sources), is_whole)
