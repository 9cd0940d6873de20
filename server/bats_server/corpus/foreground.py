"""Indexes a corpus in the foreground, for the commands that cannot go on without it."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import anyio

from bats_server.corpus.corpus import Corpus
from bats_server.corpus.folder import Folder
from bats_server.documents.workers import Workers
from bats_server.errors import ConfigError, ungrouped
from bats_server.net.retries import ServiceError
from bats_server.settings import Settings

if TYPE_CHECKING:
    from bats_server.corpus.indexing import Summary


async def bring_up_to_date(settings: Settings, on_progress: Callable[[float], None]) -> "Summary":
    """Index the corpus and wait for the end. Raises `ConfigError` if there is none, or if that fails.

    `on_progress` is called with the fraction that is done, a few times a second.
    """
    if (folder := Folder.of(settings)) is None:
        raise ConfigError("there is no corpus; give --corpus PATH")
    workers = Workers()
    corpus = Corpus(folder, settings.home, workers)

    async def report() -> None:
        while True:
            await anyio.sleep(0.25)
            if corpus.job:
                on_progress(corpus.job.share_done)

    try:
        with ungrouped():
            async with workers.running(), corpus.running(), anyio.create_task_group() as group:
                group.start_soon(report)
                summary = await corpus.catch_up()
                group.cancel_scope.cancel()
    except ServiceError as error:
        raise ConfigError(str(error)) from None
    return summary
