"""One call's access to its session in the ledger."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import anyio
from anyio.to_thread import run_sync

from bats_policies.block import RESEARCH_ADVICE
from bats_policies.budget import Amounts, Budget, Gauge
from bats_server.errors import LedgerError
from bats_server.ledger.entries import Entry
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.records import Kind, Record
from bats_server.ledger.sessions import Account, Session

logger = logging.getLogger(__name__)


class Tab:
    """The server's `Purse`."""

    def __init__(self, ledger: Ledger, account: Account, session: Session, budget: Budget) -> None:
        self.ledger = ledger
        self._run = ledger.database.run
        self.account = account
        self.session = session
        self.budget = budget
        self.advice = RESEARCH_ADVICE
        self.kept: Amounts = {}
        self.meta: Mapping[str, Any] = {}
        """The request's `_meta`."""
        self.blockers: list[Gauge] = []
        """The limits that refused something during this call."""

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """For extras that the call can do without: their refusal is not the call's."""
        blockers = list(self.blockers)
        try:
            yield
        finally:
            self.blockers = blockers

    async def reserve(self, batch: Sequence[Entry]) -> list[Entry]:
        logged, self.budget = await self._run(
            partial(self.ledger.reserve, self.account, self.session, batch, self.kept)
        )
        self.blockers += [entry.blocker for entry in logged if entry.blocker]
        return logged

    async def settle(self, batch: Sequence[Entry]) -> None:
        if batch:
            with anyio.CancelScope(shield=True):
                try:
                    self.budget = await self._run(
                        partial(self.ledger.settle, self.account, self.session, batch)
                    )
                except LedgerError as error:
                    logger.warning("%s The reservation stays charged.", error)

    async def paid_pages(self, urls: Iterable[str]) -> set[str]:
        return await self._run(partial(self.ledger.paid_pages, self.session, urls))

    async def record(self, kind: Kind, question: str, body: dict[str, Any]) -> None:
        """What is recorded has been paid for by now, so a fault here fails nothing."""
        try:
            await self._run(partial(self.ledger.record, self.session, kind, question, body))
        except LedgerError as error:
            logger.warning("%s The %s was not stored.", error, kind)

    async def recall(self, kind: Kind, question: str | None = None, newest: int = 500) -> list[Record]:
        return await run_sync(self.ledger.recall, self.session, kind, question, newest)
