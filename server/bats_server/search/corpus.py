"""Search over the user's own documents: an FTS5 index that follows their files."""

import hashlib
import logging
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import anyio
import anyio.to_thread
from pydantic import TypeAdapter

from bats_server.documents.document import Document
from bats_server.documents.workers import Workers
from bats_server.net.retries import ServiceError
from bats_server.ranking.excerpt import snippet
from bats_server.ranking.terms import query_terms, terms
from bats_server.search import corpus_files
from bats_server.search.provider import HITS_PER_QUERY, Hit, Results
from bats_server.storage.scratch import ScratchDatabase

logger = logging.getLogger(__name__)

_SCHEMA = """
CREATE TABLE IF NOT EXISTS files (name TEXT PRIMARY KEY, stamp TEXT NOT NULL, problem TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS documents (id INTEGER PRIMARY KEY, file TEXT, key TEXT, json BLOB);
CREATE INDEX IF NOT EXISTS documents_by_file ON documents (file);
CREATE INDEX IF NOT EXISTS documents_by_key ON documents (key);
CREATE VIRTUAL TABLE IF NOT EXISTS terms USING fts5 (title, body, tokenize = ascii)
"""
_INDEXER = "(corpus)"
_TITLE_WEIGHT = 5
_NAMED_BONUS = 1.5
_CANDIDATES = 100
_MOST_TERMS = 200
_SNIPPET_LENGTH = 300
_INDEXING_SECONDS = 30
# A folder that takes longer than this to scan is scanned less often than on every call.
_QUICK_SCAN = 0.02
_DOCUMENT = TypeAdapter(Document)


class Corpus:
    def __init__(self, root: Path, home: Path, workers: Workers) -> None:
        digest = hashlib.sha256(bytes(root.resolve())).hexdigest()[:16]
        self._root = root
        self._workers = workers
        self._index = ScratchDatabase(home / "cache" / f"corpus-v1-{digest}.db", _SCHEMA, busy_seconds=60)
        self._refreshing = anyio.Lock(fast_acquire=True)
        self._indexed: dict[str, str] | None = None
        self._next_scan = 0.0
        self._unreported = ""

    async def search(self, query: str) -> Results:
        with _as_service_error():
            await self._refresh()
            hits = await self._index.run(partial(_search, query))
        notice, self._unreported = self._unreported, ""
        return Results(hits, notice=notice)

    async def get(self, url: str) -> Document | None:
        with _as_service_error():
            await self._refresh()
            return await self._index.run(partial(_get, url))

    async def _refresh(self) -> None:
        with anyio.fail_after(_INDEXING_SECONDS):
            async with self._refreshing:
                if (started := time.monotonic()) < self._next_scan:
                    return
                stamps = await anyio.to_thread.run_sync(self._scan)
                took = time.monotonic() - started
                if stamps != self._indexed:
                    await self._catch_up(stamps)
                self._next_scan = started + 10 * (took - _QUICK_SCAN) if len(stamps) > 100 else 0.0

    def _scan(self) -> dict[str, str]:
        if not self._root.exists():
            raise ServiceError(f"the corpus {self._root} no longer exists")
        return corpus_files.scan(self._root)

    async def _catch_up(self, stamps: dict[str, str]) -> None:
        """Each file is its own transaction, so progress outlives a timeout."""
        stored = await self._index.run(lambda db: dict(db.execute("SELECT name, stamp FROM files")))
        for name in stored.keys() - stamps.keys():
            await self._index.run(partial(_store, name, None, corpus_files.Contents()))
        for name, stamp in stamps.items():
            if stored.get(name) != stamp:
                contents = await corpus_files.read_file(self._root, name, self._workers.share_for(_INDEXER))
                await self._index.run(partial(_store, name, stamp, contents))
        self._indexed = stamps
        skipped = await self._index.run(_problems)
        for problem in skipped:
            logger.warning("corpus: skipped %s", problem)
        more = f"; and {len(skipped) - 3} more files" if len(skipped) > 3 else ""
        self._unreported = f"Skipped in the corpus: {'; '.join(skipped[:3])}{more}." if skipped else ""


@contextmanager
def _as_service_error() -> Iterator[None]:
    try:
        yield
    except TimeoutError:
        raise ServiceError("the corpus is still being indexed; the next call carries on from here") from None
    except (sqlite3.Error, OSError) as error:
        raise ServiceError(f"the corpus index cannot be used: {error}") from None


def _key(url: str) -> str:
    """Models drop and add percent-encoding freely."""
    return unquote(url).rstrip("/")


def _store(name: str, stamp: str | None, contents: corpus_files.Contents, db: sqlite3.Connection) -> None:
    db.execute("BEGIN IMMEDIATE")
    if db.execute("SELECT 1 FROM files WHERE name = ? AND stamp = ?", (name, stamp)).fetchone():
        return  # Another process got here first.
    db.execute("DELETE FROM terms WHERE rowid IN (SELECT id FROM documents WHERE file = ?)", (name,))
    db.execute("DELETE FROM documents WHERE file = ?", (name,))
    db.execute("DELETE FROM files WHERE name = ?", (name,))
    if stamp is not None:
        db.execute("INSERT INTO files VALUES (?, ?, ?)", (name, stamp, contents.problem))
    for document in contents.documents:
        row = (name, _key(document.url), _DOCUMENT.dump_json(document))
        rowid = db.execute("INSERT INTO documents (file, key, json) VALUES (?, ?, ?)", row).lastrowid
        title, body = (" ".join(terms(text)) for text in (document.title, document.text))
        db.execute("INSERT INTO terms (rowid, title, body) VALUES (?, ?, ?)", (rowid, title, body))


def _problems(db: sqlite3.Connection) -> list[str]:
    rows = db.execute("SELECT name, problem FROM files WHERE problem <> '' ORDER BY name")
    return [f"{name}: {problem}" for name, problem in rows]


def _search(query: str, db: sqlite3.Connection) -> tuple[Hit, ...]:
    # A term holds only letters and digits, so in quotes it can never be FTS5 syntax.
    match = " OR ".join(f'"{term}"' for term in query_terms(query)[:_MOST_TERMS]) or '""'
    db.execute("BEGIN")  # Another process may be reindexing.
    candidates = db.execute(
        f"""SELECT rowid, -bm25(terms, {_TITLE_WEIGHT}, 1) AS score FROM terms WHERE terms MATCH ?
        ORDER BY score DESC LIMIT {_CANDIDATES}""",
        (match,),
    ).fetchall()
    documents = (
        _DOCUMENT.validate_json(db.execute("SELECT json FROM documents WHERE id = ?", (rowid,)).fetchone()[0])
        for rowid in _named_first(db, query, dict(candidates))[:HITS_PER_QUERY]
    )
    return tuple(Hit(each.title, each.url, snippet(each.text, query, _SNIPPET_LENGTH)) for each in documents)


def _named_first(db: sqlite3.Connection, query: str, scores: dict[int, float]) -> list[int]:
    """A document whose title the query or the leading hits spell out is what a reader would open next."""

    def indexed(column: str, rowid: int) -> str:
        return f" {db.execute(f'SELECT {column} FROM terms WHERE rowid = ?', (rowid,)).fetchone()[0]} "

    mentions = f" {' '.join(terms(query))} " + "".join(indexed("body", rowid) for rowid in list(scores)[:2])
    named = {rowid for rowid in scores if indexed("title", rowid) in mentions}
    return sorted(scores, key=lambda rowid: -scores[rowid] * (_NAMED_BONUS if rowid in named else 1))


def _get(url: str, db: sqlite3.Connection) -> Document | None:
    """Records that share a URL are the parts of one document."""
    for key in (_key(url), _key(url.partition("#")[0])):
        rows = db.execute("SELECT json FROM documents WHERE key = ? ORDER BY id", (key,))
        if parts := [_DOCUMENT.validate_json(stored) for (stored,) in rows]:
            return replace(parts[0], text="\n\n".join(part.text for part in parts))
    return None
