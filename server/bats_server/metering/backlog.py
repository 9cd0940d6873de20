"""Settlements that met a ledger which was locked or down. They wait on disk, and go in when it is back."""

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

_SECONDS_BETWEEN_TRIES = 1


@dataclass(frozen=True)
class _Note:
    account: str
    at: int
    entries: tuple[Entry, ...] = ()
    reports: tuple[dict[str, Any], ...] = ()
    """A program's own, which cannot be matched with their reservations while the ledger is away."""
    version: Literal[1] = 1


class Backlog:
    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self._ledger = ledger
        self._prices = PriceSources.of(settings)
        self._spool = Spool(settings.unsettled_folder / digest(settings.ledger_location), _Note)
        self._in_memory: list[_Note] = []
        self._retrying = threading.Lock()

    def keep(self, account: Account, batch: Sequence[Entry]) -> None:
        self._put(_Note(account.name, self._ledger.clock(), tuple(map(self._storable, batch))))

    def keep_reports(self, account: Account, given: object) -> None:
        """Only those of reservations. A program sends any other again, and it would count twice."""
        with suppress(CallError):
            reports = [each for each in read_reports(given) if each.reservation is not None]
            if kept := tuple(each.to_store(keeps_text=self._ledger.keeps_text) for each in reports):
                self._put(_Note(account.name, self._ledger.clock(), reports=kept))

    @property
    def is_empty(self) -> bool:
        return not (self._in_memory or self._spool.has_notes())

    def apply(self) -> None:
        """Raises `LedgerError` while the ledger is still away."""
        for note in list(self._in_memory):
            self._apply(note)
            with suppress(ValueError):
                self._in_memory.remove(note)
        with suppress(OSError):
            for note in self._spool.take():
                self._apply(note)

    def _put(self, note: _Note) -> None:
        try:
            self._spool.put(note)
        except OSError as error:
            logger.warning(
                "%s cannot be written (%s), so a restart would lose a settlement",
                self._spool.folder,
                error.strerror,
            )
            self._in_memory.append(note)
        if self._retrying.acquire(blocking=False):
            threading.Thread(target=self._retry, daemon=True).start()

    def _retry(self) -> None:
        try:
            while not self.is_empty:
                time.sleep(_SECONDS_BETWEEN_TRIES)
                with suppress(LedgerError):
                    self.apply()
        finally:
            self._retrying.release()

    def _apply(self, note: _Note) -> None:
        for entry in note.entries:
            found = self._reservation(note, entry.id)
            if found and found[1].at == entry.at:
                self._settle(found[0], entry)
        for report in read_reports(list(note.reports)):
            found = self._reservation(note, report.reservation or 0)
            if found and found[1].provider == REPORTED:
                self._settle(found[0], as_reported(found[1], report, self._prices, note.at))

    def _reservation(self, note: _Note, entry_id: int) -> tuple[Session, Entry] | None:
        """A ledger that was started afresh in the same place numbers other entries alike, but later."""
        found = self._ledger.entry_of_account(note.account, entry_id)
        return found if found and found[1].at <= note.at else None

    def _settle(self, session: Session, entry: Entry) -> None:
        self._ledger.settle(Account(session.account), session, [entry], durable=True)

    def _storable(self, entry: Entry) -> Entry:
        entry = self._ledger.to_store(entry)
        pages = entry.pages if self._ledger.keeps_text else ()
        return replace(entry, item=storable(entry.item), note=storable(entry.note), pages=pages)
