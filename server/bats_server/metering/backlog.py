"""Settlements that could not be written, as the ledger was locked or down. They wait on disk for it."""

import logging
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

from bats_server.errors import CallError, LedgerError
from bats_server.ledger.entries import Entry, storable
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.records import digest
from bats_server.ledger.sessions import Session
from bats_server.metering.reports import REPORTED, as_reported, read_reports
from bats_server.pricing.price_lists import PriceSources
from bats_server.settings import Settings
from bats_server.settings.account import Account
from bats_server.storage.spool import Spool

logger = logging.getLogger(__name__)

_RETRY_SECONDS = 1


@dataclass(frozen=True)
class _Pending:
    """Settlements or usage reports that wait for the ledger. This is the format of a spooled file."""

    account: str
    at: int
    entries: tuple[Entry, ...] = ()
    reports: tuple[dict[str, Any], ...] = ()
    """A program's own reports, which cannot be matched with their reservations while the ledger is down."""
    version: Literal[1] = 1


class Backlog:
    """Spools settlements while the ledger is down, and retries them from a thread until they are written."""

    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self._ledger = ledger
        self._prices = PriceSources.of(settings)
        self._spool = Spool(settings.unsettled_folder / digest(settings.ledger_location), _Pending)
        self._in_memory: list[_Pending] = []
        self._retrying = threading.Lock()

    def keep(self, account: Account, batch: Sequence[Entry]) -> None:
        self._put(_Pending(account.name, self._ledger.clock(), tuple(map(self._storable, batch))))

    def keep_reports(self, account: Account, given: object) -> None:
        """Spool the usage reports that settle reservations.

        A program sends any other report again, and it would count twice.
        """
        with suppress(CallError):
            reports = [each for each in read_reports(given) if each.reservation is not None]
            if kept := tuple(each.to_store(keeps_text=self._ledger.keeps_text) for each in reports):
                self._put(_Pending(account.name, self._ledger.clock(), reports=kept))

    @property
    def is_empty(self) -> bool:
        return not (self._in_memory or self._spool.has_items())

    def apply(self) -> None:
        """Write what is waiting to the ledger. Raise `LedgerError` if that is still down."""
        for pending in list(self._in_memory):
            self._apply(pending)
            with suppress(ValueError):
                self._in_memory.remove(pending)
        with suppress(OSError):
            for pending in self._spool.take():
                self._apply(pending)

    def _put(self, pending: _Pending) -> None:
        try:
            self._spool.put(pending)
        except OSError as error:
            logger.warning(
                "%s cannot be written (%s), so a restart would lose a settlement",
                self._spool.folder,
                error.strerror,
            )
            self._in_memory.append(pending)
        if self._retrying.acquire(blocking=False):
            threading.Thread(target=self._retry, daemon=True).start()

    def _retry(self) -> None:
        try:
            while not self.is_empty:
                time.sleep(_RETRY_SECONDS)
                with suppress(LedgerError):
                    self.apply()
        finally:
            self._retrying.release()

    def _apply(self, pending: _Pending) -> None:
        for entry in pending.entries:
            found = self._reservation(pending, entry.id)
            if found and found[1].at == entry.at:
                self._settle(found[0], entry)
        for report in read_reports(list(pending.reports)):
            found = self._reservation(pending, report.reservation or 0)
            if found and found[1].provider == REPORTED:
                self._settle(found[0], as_reported(found[1], report, self._prices, pending.at))

    def _reservation(self, pending: _Pending, entry_id: int) -> tuple[Session, Entry] | None:
        """Return the entry with this id and its session, unless the entry is newer than the settlement.

        A ledger that was started afresh in the same place gives the same ids to other, later entries.
        """
        found = self._ledger.entry_of_account(pending.account, entry_id)
        return found if found and found[1].at <= pending.at else None

    def _settle(self, session: Session, entry: Entry) -> None:
        self._ledger.settle(Account(session.account), session, [entry], durable=True)

    def _storable(self, entry: Entry) -> Entry:
        entry = self._ledger.to_store(entry)
        pages = entry.pages if self._ledger.keeps_text else ()
        return replace(entry, item=storable(entry.item), note=storable(entry.note), pages=pages)
