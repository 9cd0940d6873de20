"""Reads documents in worker processes, so that a hostile one can be killed and stalls nobody."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from importlib import import_module

import anyio
import anyio.to_process
from anyio.abc import TaskGroup

from bats_server.documents.document import Document, UnreadableError

SECONDS_PER_DOCUMENT = 15
_USUAL_WORKERS = min(os.cpu_count() or 1, 4)
_MOST_WORKERS = 16
# A new worker takes about this long to start, so a shorter wait for a busy one is the better deal.
_PATIENCE = 0.7


class Workers:
    def __init__(self) -> None:
        self._usual = anyio.Semaphore(_USUAL_WORKERS)
        self._all = anyio.CapacityLimiter(_MOST_WORKERS)
        self._background: TaskGroup | None = None
        self._warm = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        # Workers run `python -m`, which would otherwise import modules from the host's working folder.
        os.environ["PYTHONSAFEPATH"] = "1"
        async with anyio.create_task_group() as self._background:
            yield
            self._background.cancel_scope.cancel()

    def warm_up(self) -> None:
        """Starts the workers now, while the first document is still on the network."""
        if self._background and not self._warm:
            self._warm = True
            for _ in range(_USUAL_WORKERS):
                self._background.start_soon(self._start_worker)

    async def _start_worker(self) -> None:
        with suppress(anyio.BrokenWorkerProcess, OSError):  # The first real read reports it.
            async with self._usual:
                await anyio.to_process.run_sync(_load_readers, cancellable=True, limiter=self._all)

    async def read(self, data: bytes, url: str, content_type: str = "") -> Document:
        with anyio.move_on_after(_PATIENCE) as waiting:
            await self._usual.acquire()
        try:
            with anyio.fail_after(SECONDS_PER_DOCUMENT):
                return await anyio.to_process.run_sync(
                    _read, data, url, content_type, cancellable=True, limiter=self._all
                )
        except TimeoutError:
            raise UnreadableError(
                f"it took longer than the limit of {SECONDS_PER_DOCUMENT} s to parse"
            ) from None
        except (anyio.BrokenWorkerProcess, MemoryError, RecursionError):
            raise UnreadableError("it could not be parsed") from None
        finally:
            if not waiting.cancelled_caught:
                self._usual.release()


def _load_readers() -> None:
    for module in ("bats_server.documents.formats", "trafilatura"):
        import_module(module)


def _read(data: bytes, url: str, content_type: str) -> Document:
    from bats_server.documents.formats import read_document

    return read_document(data, url, content_type)
