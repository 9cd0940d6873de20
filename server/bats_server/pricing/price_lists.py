"""Where a model's prices come from: a person, the bundled table, the feed, or the model's relatives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import TYPE_CHECKING

from bats_policies.money import NANOS_PER_DOLLAR, GivenPrice, RatesWithCacheWrite
from bats_server.ledger.marks import PROVISIONAL
from bats_server.pricing.feed import PriceFeed
from bats_server.pricing.listings import (
    ModelName,
    Prices,
    base_price,
    bundled_table,
    find_listing,
    prices_of,
    scaled,
)
from bats_server.pricing.relatives import Relatives, dearest_recent_model, find_relatives
from bats_server.settings import Settings

if TYPE_CHECKING:
    from genai_prices.types import ModelInfo

GIVEN, LOCAL = "model_prices", "local"
"""Two sources of a price. `PROVISIONAL` is a third."""
_FEES = ("web_searches_kcount", "storage_searches_kcount")
_TOKEN_KEYS = ("input_mtok", "cache_read_mtok", "output_mtok", "cache_write_mtok")
_feed = lru_cache(maxsize=8)(PriceFeed)


@dataclass(frozen=True)
class PriceList:
    """One model's prices. They are those of `listing`, or `base_prices` in the proportions of `listing`."""

    source: str
    listing: "ModelInfo | None" = None
    base_prices: Mapping[str, Decimal] = field(default_factory=dict)

    def prices(self, when: datetime, variant: dict[str, str]) -> Prices:
        if self.listing is None:
            return dict(self.base_prices)
        listed = prices_of(self.listing, when, variant)
        if not self.base_prices:
            return listed
        usual = prices_of(self.listing, when)
        prices = {key: listed[key] for key in _FEES if key in listed}
        for key, ours in self.base_prices.items():
            like = key if base_price(usual, key) and key in usual else "input_mtok"
            prices[key] = scaled(listed[like], ours / base_price(usual, like))
        return prices

    def has_variant(self, name: str, value: str) -> bool:
        variants = self.listing.price_variants if self.listing else None
        return any(variant.when.get(name) == value for variant in variants or ())


@dataclass(frozen=True)
class PriceSources:
    """The places to look for a price, besides the bundled table."""

    given: Mapping[str, GivenPrice] = field(default_factory=dict)
    """The prices that a person gave, by `PROVIDER:ID` or by id, in lower case."""
    feed: PriceFeed | None = None
    estimates: bool = False
    """Whether a model that nobody lists gets a provisional price."""

    @classmethod
    def of(cls, settings: Settings) -> "PriceSources":
        feed = _feed(settings.price_feed, settings.home / "price-feed.json")
        return cls(settings.model_prices, feed, settings.unknown_price == "estimate")

    def find(self, name: ModelName, when: datetime, *, is_free: bool) -> PriceList | None:
        """Return the first that applies: a person's price, no charge, a listed price, a provisional one."""
        if given := self.given.get(f"{name.provider}:{name.id}".lower()) or self.given.get(name.id.lower()):
            return _as_given(given, name, when)
        if is_free:
            return PriceList(LOCAL)
        return self.listed(name, when) or (provisional(name, when) if self.estimates else None)

    def listed(self, name: ModelName, when: datetime) -> PriceList | None:
        """Look in the bundled table, and then in the feed's last answer.

        The tables match names loosely, so the name that matched is part of the source.
        """
        import genai_prices

        if listing := find_listing(bundled_table(), name):
            return PriceList(f"genai-prices {genai_prices.__version__} {listing.id}", listing)
        table = self.feed.table() if self.feed else None
        listing = find_listing(table, name) if table else None
        has_a_price = listing and base_price(prices_of(listing, when), "input_mtok") > 0
        return PriceList(f"price feed {listing.id}", listing) if listing and has_a_price else None


def provisional(name: ModelName, when: datetime) -> PriceList:
    """Return a cautious price for an unlisted model, from the dearest prices of its stand-ins."""
    listings, factor = stand_ins(name, when)
    listed = [prices_of(listing, when) for listing in listings]
    base_prices = {key: factor * max(base_price(prices, key) for prices in listed) for key in _TOKEN_KEYS}
    return PriceList(PROVISIONAL, listings[0], base_prices)


def stand_ins(name: ModelName, when: datetime) -> Relatives:
    return find_relatives(bundled_table(), name, when) or dearest_recent_model(bundled_table(), when)


def _as_given(given: GivenPrice, name: ModelName, when: datetime) -> PriceList:
    """Give a person's price the vendor's ratios for cache writes, long prompts and dearer tiers."""
    dollars = (Decimal(nanos) / NANOS_PER_DOLLAR for nanos in given)
    base_prices = dict(zip(_TOKEN_KEYS, dollars, strict=False))
    listing = _listing_for_ratios(name, when)
    if listing and not isinstance(given, RatesWithCacheWrite):
        usual = prices_of(listing, when)
        write_ratio = base_price(usual, "cache_write_mtok") / base_price(usual, "input_mtok")
        base_prices["cache_write_mtok"] = base_prices["input_mtok"] * write_ratio
    return PriceList(GIVEN, listing, base_prices)


def _listing_for_ratios(name: ModelName, when: datetime) -> "ModelInfo | None":
    table = bundled_table()
    if (own := find_listing(table, name)) and base_price(prices_of(own, when), "input_mtok"):
        return own
    relatives = find_relatives(table, name, when)
    if relatives is None and name.provider == "anthropic":
        relatives = find_relatives(table, ModelName("anthropic", "claude"), when)
    return relatives.listings[0] if relatives else None
