"""Pages and search results, fetched once for all who ask within their lifetime."""

from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar
from weakref import WeakValueDictionary

import anyio

from bats_server.settings import Settings
from bats_server.storage.clock import wall_clock
from bats_server.storage.disk_cache import DiskCache, digest_of

T = TypeVar("T")


class Cache(Generic[T]):
    """The page and search cache, as the settings configure it."""

    def __init__(self, settings: Settings, kind: type[T], clock: Callable[[], int] = wall_clock) -> None:
        path = settings.home / "cache" / "cache-v1.db"
        self._is_off = settings.no_cache
        self._disk = DiskCache(path, kind, settings.cache_ttl, settings.cache_size, clock)
        self._in_flight: WeakValueDictionary[str, anyio.Lock] = WeakValueDictionary()

    async def get_or_make(
        self, key: object, make: Callable[[], Awaitable[T]], keep: Callable[[T], bool] = lambda _: True
    ) -> tuple[T, bool]:
        """Return the value, and whether it was cached. Callers that want one key wait for the first."""
        if self._is_off:
            return await make(), False
        async with self._in_flight.setdefault(digest_of(key), anyio.Lock(fast_acquire=True)):
            if (stored := await self._disk.get(key)) is not None:
                return stored, True
            value = await make()
            if keep(value):
                await self._disk.put(key, value)
            return value, False
