"""What a command does to the ledger before it reads it. The slow imports wait until there is work to do."""

from contextlib import suppress

from bats_server.errors import LedgerError
from bats_server.ledger import admin
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.marks import AT_LIST_PRICE
from bats_server.settings import Settings
from bats_server.storage.clock import wall_clock


def bring_the_ledger_up_to_date(settings: Settings, ledger: Ledger, *, asks_the_feed: bool = False) -> None:
    """Apply the settlements that were kept while the ledger was down, and prices that have become known."""
    with suppress(LedgerError):  # One that cannot be written can still be read.
        if settings.unsettled_folder.exists():
            from bats_server.metering.backlog import Backlog

            Backlog(settings, ledger).apply()
        if admin.has_provisional_costs(ledger):
            import anyio

            from bats_server.metering.repricing import reprice
            from bats_server.pricing.price_lists import PriceSources

            sources = PriceSources.of(settings)
            reprice(ledger, sources)
            if asks_the_feed and sources.feed and admin.has_provisional_costs(ledger):
                anyio.run(sources.feed.refresh)
                reprice(ledger, sources)


def price_remedy(model: str) -> str:
    """Say how to give the real price of a model, as the ledger names it."""
    from bats_server.pricing.model_pricing import ModelPricing
    from bats_server.pricing.price_lists import PriceSources

    return ModelPricing(model.removesuffix(AT_LIST_PRICE), PriceSources()).remedy(wall_clock())
