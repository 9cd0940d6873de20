"""One call's access to its session in the ledger."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import anyio
from anyio.to_thread import run_sync

from bats_policies.advice import Advice, research_advice
from bats_policies.budget import Amounts, Budget, Gauge
from bats_policies.limits import TIME, format_limits
from bats_server.errors import LedgerError
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.records import Record, RecordKind
from bats_server.ledger.sessions import Session, sessions_command
from bats_server.ledger.suggestions import SuggestedTopUp
from bats_server.settings.account import Account

logger = logging.getLogger(__name__)

KeepForLater = Callable[[Account, Sequence[Entry]], None]


class LedgerSession:
    """One call's handle on its session: the server's `BudgetSession`."""

    def __init__(
        self, ledger: Ledger, keep_for_later: KeepForLater, account: Account, stored: Session, budget: Budget
    ) -> None:
        self.ledger = ledger
        self._keep_for_later = keep_for_later
        self._run = ledger.database.run
        self.account = account
        self.stored = stored
        self.budget = budget
        self.advice: Advice = research_advice
        self.offers_research = False
        """Whether the server has the research tools, and the prompt that starts a fresh session."""
        self.holdback: Amounts = {}
        self.meta: Mapping[str, Any] = {}
        """The request's `_meta`."""
        self.has_admitted = False
        self.blockers: list[Gauge] = []
        """The limits that refused something during this call."""
        self.holders: Counter[str] = Counter()
        """How much of the first blocker each session holds, by the session's name."""

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """Forget any refusal inside this block. It is for extras that the call can do without."""
        blockers, holders = list(self.blockers), self.holders
        try:
            yield
        finally:
            self.blockers, self.holders = blockers, holders

    async def reserve(
        self,
        batch: Sequence[Entry],
        *,
        holdback: Amounts | None = None,
        all_or_nothing: bool = False,
        ignore_time_limit: bool = False,
    ) -> list[Entry]:
        """Reserve as `Ledger.reserve` does. Without a `holdback`, the one that the caller asked for holds."""
        logged, self.budget = await self._run(
            partial(
                self.ledger.reserve,
                self.account,
                self.stored,
                batch,
                self.holdback if holdback is None else holdback,
                all_or_nothing=all_or_nothing,
                ignore_time_limit=ignore_time_limit,
            )
        )
        self.has_admitted |= any(entry.state is State.RESERVED for entry in logged)
        if all_or_nothing:
            return logged
        self.blockers += [entry.blocker for entry in logged if entry.blocker]
        if any(entry.blocker for entry in logged) and self.blockers[0].key != TIME:
            with suppress(LedgerError), anyio.CancelScope(shield=True):
                self.holders = await run_sync(self.ledger.holders, self.stored, self.blockers[0])
        return [self._add_hold_advice(entry) if self.holders and entry.blocker else entry for entry in logged]

    def _add_hold_advice(self, refused: Entry) -> Entry:
        """Add the advice on holds to a refusal's `note`, which is all that a client's model call sees."""
        return replace(refused, note=f"{refused.note}. {self.hold_advice}".rstrip("."))

    @property
    def hold_advice(self) -> str:
        """Say how much of the limit is only held and how a person frees it. Return "" if nothing is held."""
        if not self.holders:
            return ""
        held = format_limits({self.blockers[0].key: self.holders.total()})
        release = sessions_command(
            self.stored.account, "release", *(self.holders if len(self.holders) == 1 else ["--all"])
        )
        return f"Calls that broke off or have not ended hold {held}; a person can free that with `{release}`."

    def remedy(self, blocker: Gauge) -> str:
        """Tell a model how a person gets past a limit."""
        return f"To add more, a person can {SuggestedTopUp.usual(blocker).remedy(self.stored, blocker)}."

    async def settle(self, batch: Sequence[Entry]) -> None:
        """Settle the batch, or spool it if the ledger is down. Cancellation does not interrupt this."""
        if batch:
            with anyio.CancelScope(shield=True):
                try:
                    self.budget = await self._run(
                        partial(self.ledger.settle, self.account, self.stored, batch)
                    )
                except LedgerError as error:
                    logger.warning("%s A settlement is kept until it is back.", error)
                    await run_sync(self._keep_for_later, self.account, batch)

    async def paid_pages(self, urls: Iterable[str]) -> set[str]:
        return await self._run(partial(self.ledger.paid_pages, self.stored, urls))

    async def record(self, kind: RecordKind, question: str, body: dict[str, Any]) -> None:
        """Store a record. The work has been paid for by now, so a fault of the ledger is only logged."""
        try:
            await self._run(partial(self.ledger.record, self.stored, kind, question, body))
        except LedgerError as error:
            logger.warning("%s The %s was not stored.", error, kind)

    async def recall(self, kind: RecordKind, question: str | None = None, newest: int = 500) -> list[Record]:
        return await run_sync(self.ledger.recall, self.stored, kind, question, newest)
