"""The price feed, which is asked only about a model that the bundled table lacks.

The request is for the whole feed, so it names no model, and it carries no key and no cookie.
"""

import json
import logging
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import anyio
from anyio.to_thread import run_sync

from bats_server.errors import BatsError
from bats_server.storage.atomic import replace_file

if TYPE_CHECKING:
    from genai_prices.data_snapshot import DataSnapshot

logger = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 3
_RETRY_SECONDS = 15 * 60


class PriceFeed:
    """Holds the feed's last answer, which is kept at `path`. With an empty `url` it is never asked."""

    def __init__(self, url: str, path: Path) -> None:
        self._url = url
        self._path = path
        self._table: DataSnapshot | None = None
        self._modified_at = 0
        self.answers = 0
        """How many times this process has fetched it."""
        self._next_try = 0.0
        self._asking = anyio.Lock()

    def table(self) -> "DataSnapshot | None":
        """Return the stored answer, which another process may have fetched."""
        with suppress(OSError):
            if (modified_at := self._path.stat().st_mtime_ns) != self._modified_at:
                self._table = _parse(self._path.read_bytes()) or self._table
                self._modified_at = modified_at
        return self._table

    async def refresh(self) -> None:
        """Fetch the feed, unless this process has lately tried. A failure keeps the last answer."""
        async with self._asking:
            if not self._url or time.monotonic() < self._next_try:
                return
            body = await self._download()
            self._next_try = time.monotonic() + _RETRY_SECONDS
            if body and (table := await run_sync(_parse, body)):
                self._table = table
                self.answers += 1
                with suppress(OSError):
                    await run_sync(replace_file, self._path, body)

    async def _download(self) -> bytes:
        import httpx

        from bats_server.net.http import build_request, describe, send

        try:
            with anyio.fail_after(_TIMEOUT_SECONDS):
                response, body = await send(build_request("GET", self._url))
            response.raise_for_status()
        except (httpx.HTTPError, TimeoutError, BatsError) as error:
            logger.info("The price feed gave no answer: %s", describe(error))
            return b""
        return body


def _parse(body: bytes) -> "DataSnapshot | None":
    """Read either shape of the feed. The library's own reader is tied to its download."""
    from genai_prices.data_snapshot import DataSnapshot
    from genai_prices.types import _providers_from_raw
    from genai_prices.units import UnitRegistry, _get_registry

    try:
        feed = json.loads(body)
        registry = UnitRegistry(feed["units"]) if "units" in feed else _get_registry()
        vendors = _providers_from_raw(feed["providers"] if isinstance(feed, dict) else feed, registry)
    except Exception as error:  # The library raises errors of many classes for a shape that it does not know.
        logger.info("The price feed cannot be read: %s", type(error).__name__)
        return None
    return DataSnapshot(vendors, from_auto_update=True)
