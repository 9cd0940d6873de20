"""Reading the ledger, and what a person may change in it."""

from contextlib import suppress

from bats_server.errors import LedgerError
from bats_server.ledger import admin, keys, runs
from bats_server.ledger.breakdown import Cause, Part, breakdown, cost_by_turn, dearest
from bats_server.ledger.costs import GROUPINGS, Bill, Totals, bill, refusals
from bats_server.ledger.entries import Entry, State, demand_of, utc_day
from bats_server.ledger.introductions import Introduction
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.marks import AT_LIST_PRICE
from bats_server.ledger.opening import open_database, open_ledger
from bats_server.ledger.records import Kind, Record, digest
from bats_server.ledger.runs import LatestRun
from bats_server.ledger.schema import FORMAT_VERSION
from bats_server.ledger.sessions import Caller, Origin, Session, sessions_command
from bats_server.ledger.suggestions import SuggestedTopUp
from bats_server.ledger.turns import Role, TurnRecord, with_records
from bats_server.metering.status import budget_from_json, budget_json
from bats_server.settings import Settings
from bats_server.storage.clock import wall_clock

__all__ = [
    "FORMAT_VERSION",
    "GROUPINGS",
    "Bill",
    "Caller",
    "Cause",
    "Entry",
    "Introduction",
    "Kind",
    "LatestRun",
    "Ledger",
    "Origin",
    "Part",
    "Record",
    "Role",
    "Session",
    "State",
    "SuggestedTopUp",
    "Totals",
    "TurnRecord",
    "admin",
    "bill",
    "breakdown",
    "budget_from_json",
    "budget_json",
    "cost_by_turn",
    "dearest",
    "demand_of",
    "digest",
    "keys",
    "open_database",
    "open_ledger",
    "price_remedy",
    "refusals",
    "runs",
    "sessions_command",
    "settle_what_waits",
    "utc_day",
    "wall_clock",
    "with_records",
]


def settle_what_waits(settings: Settings, ledger: Ledger, *, asks_the_feed: bool = False) -> None:
    """Apply the settlements that were kept while the ledger was down, and prices that have become known."""
    with suppress(LedgerError):  # One that cannot be written can still be read.
        if settings.unsettled_folder.exists():
            from bats_server.metering.backlog import Backlog

            Backlog(settings, ledger).apply()
        if admin.has_provisional_costs(ledger):
            import anyio

            from bats_server.metering.repricing import price_again
            from bats_server.pricing.price_lists import PriceSources

            sources = PriceSources.of(settings)
            price_again(ledger, sources)
            if asks_the_feed and sources.feed and admin.has_provisional_costs(ledger):
                anyio.run(sources.feed.refresh)
                price_again(ledger, sources)


def price_remedy(model: str) -> str:
    """Say how to give the real price of a model, as the ledger names it."""
    from bats_server.pricing.model_pricing import ModelPricing
    from bats_server.pricing.price_lists import PriceSources

    return ModelPricing(model.removesuffix(AT_LIST_PRICE), PriceSources()).remedy(wall_clock())
