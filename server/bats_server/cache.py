"""Pages and search results on disk, with an expiry and a size cap. A fault here never fails a call."""

import hashlib
import logging
import sqlite3
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar
from weakref import WeakValueDictionary

import anyio
from pydantic import TypeAdapter, ValidationError

from bats_server.ledger.ledger import wall_clock
from bats_server.scratch import ScratchDatabase
from bats_server.settings import Settings

T = TypeVar("T")
logger = logging.getLogger(__name__)

_SCHEMA = """
CREATE TABLE IF NOT EXISTS cache (key TEXT PRIMARY KEY, stored_at INTEGER NOT NULL, value BLOB NOT NULL);
CREATE INDEX IF NOT EXISTS cache_by_age ON cache (stored_at)
"""
_SIZE = """SELECT (page_count - freelist_count) * page_size
    FROM pragma_page_count, pragma_freelist_count, pragma_page_size"""
_DROP_OLDEST = "DELETE FROM cache WHERE rowid = (SELECT rowid FROM cache ORDER BY stored_at LIMIT 1)"


class Cache(Generic[T]):
    def __init__(self, settings: Settings, kind: type[T], clock: Callable[[], int] = wall_clock) -> None:
        self._settings = settings
        self._clock = clock
        self._codec = TypeAdapter(kind)
        self._database = ScratchDatabase(settings.home / "cache" / "cache-v1.db", _SCHEMA, busy_seconds=1)
        self._makers: WeakValueDictionary[str, anyio.Lock] = WeakValueDictionary()

    async def get_or_make(
        self, key: object, make: Callable[[], Awaitable[T]], keep: Callable[[T], bool] = lambda _: True
    ) -> tuple[T, bool]:
        """The value, and whether it was cached. Callers that want one key wait for the first of them."""
        if self._settings.no_cache:
            return await make(), False
        digest = hashlib.sha256(ascii(key).encode()).hexdigest()
        async with self._makers.setdefault(digest, anyio.Lock(fast_acquire=True)):
            try:
                if stored := await self._database.run(lambda db: self._read(db, digest)):
                    return self._codec.validate_json(stored), True
            except (sqlite3.Error, OSError, ValidationError) as error:
                logger.warning("the cache cannot be read: %s", error)
            value = await make()
            try:
                if keep(value):
                    await self._database.run(lambda db: self._write(db, digest, self._codec.dump_json(value)))
            except (sqlite3.Error, OSError) as error:
                logger.warning("the cache cannot be written: %s", error)
            return value, False

    def _read(self, db: sqlite3.Connection, key: str) -> bytes | None:
        fresh_after = self._clock() - self._settings.cache_ttl
        row = db.execute(
            "SELECT value FROM cache WHERE key = ? AND stored_at > ?", (key, fresh_after)
        ).fetchone()
        return row[0] if row else None

    def _write(self, db: sqlite3.Connection, key: str, value: bytes) -> None:
        if len(value) > self._settings.cache_size:
            return
        now = self._clock()
        db.execute("BEGIN IMMEDIATE")
        db.execute("DELETE FROM cache WHERE stored_at <= ?", (now - self._settings.cache_ttl,))
        db.execute("INSERT OR REPLACE INTO cache VALUES (?, ?, ?)", (key, now, value))
        while (
            db.execute(_SIZE).fetchone()[0] > self._settings.cache_size and db.execute(_DROP_OLDEST).rowcount
        ):
            pass
