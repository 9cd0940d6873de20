"""Reading the ledger, and what a person may change in it."""

from contextlib import suppress

from bats_server.errors import LedgerError
from bats_server.ledger import admin, keys
from bats_server.ledger.costs import GROUPINGS, Bill, Totals, bill
from bats_server.ledger.entries import Entry, State, demand_of, utc_day
from bats_server.ledger.introductions import Introduction
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.opening import open_database, open_ledger
from bats_server.ledger.records import Kind, Record, digest
from bats_server.ledger.schema import FORMAT_VERSION
from bats_server.ledger.sessions import Caller, Origin, Session
from bats_server.metering.status import budget_from_json, budget_json
from bats_server.settings import Settings
from bats_server.storage.clock import wall_clock

__all__ = [
    "FORMAT_VERSION",
    "GROUPINGS",
    "Bill",
    "Caller",
    "Entry",
    "Introduction",
    "Kind",
    "Ledger",
    "Origin",
    "Record",
    "Session",
    "State",
    "Totals",
    "admin",
    "bill",
    "budget_from_json",
    "budget_json",
    "demand_of",
    "digest",
    "keys",
    "open_database",
    "open_ledger",
    "settle_what_waits",
    "utc_day",
    "wall_clock",
]


def settle_what_waits(settings: Settings, ledger: Ledger) -> None:
    """The settlements that were kept while the ledger was down."""
    if settings.unsettled_folder.exists():
        from bats_server.metering.backlog import Backlog

        with suppress(LedgerError):  # One that cannot be written can still be read.
            Backlog(settings, ledger).apply()
