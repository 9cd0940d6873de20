"""Finds a model in a table of genai-prices, under its maker's name for it or a router's."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any, NamedTuple

from bats_server.settings.vendors import VENDORS

if TYPE_CHECKING:
    from genai_prices.data_snapshot import DataSnapshot
    from genai_prices.types import ModelInfo, Provider

Prices = dict[str, Any]
"""Dollars by the table's keys, such as `input_mtok`. Each is a `Decimal` or a `TieredPrices`."""

_TABLE_IDS = {"gemini": "google", "anthropic": "anthropic", "openai": "openai"}
_ROUTING_SUFFIX = re.compile(r"(:(nitro|floor|exacto|online|thinking|extended))+$")
_REGIONAL_OPENAI = r"https://\w+\.api\.openai\.com"
_CHECKED_ON = re.compile(r"(?:verified|checked|released)(?: on)? (20\d\d-[01]\d-[0-3]\d)", re.I)


class ModelName(NamedTuple):
    """A model's id, with the provider and the address that it is asked for at."""

    provider: str
    """Our name for the provider, such as `gemini`. It is empty for an id that came alone."""
    id: str
    base_url: str = ""

    @classmethod
    def parse(cls, model: str, base_url: str = "") -> "ModelName":
        provider, _, model_id = model.partition(":")
        has_provider = provider in (*VENDORS, "vertex", "ollama")
        return cls(provider, model_id, base_url) if has_provider else cls("", model, base_url)

    @property
    def unrouted(self) -> str:
        """Return the id without the suffixes that choose a route, such as `:nitro`."""
        return _ROUTING_SUFFIX.sub("", self.id.lower())

    @property
    def bare(self) -> str:
        """Return the id without a router's prefix and suffixes."""
        return self.unrouted.rpartition("/")[2]


def bundled_table() -> "DataSnapshot":
    """Return the table that came with genai-prices. The first call takes a few tenths of a second."""
    from genai_prices.data_snapshot import get_snapshot

    return get_snapshot()


def find_listing(table: "DataSnapshot", name: ModelName) -> "ModelInfo | None":
    """Return the model's row, preferring that of the vendor at its address."""
    for vendor, model_id in _places_to_look(table, name):
        if vendor and (found := vendor.find_model(model_id, all_providers=table.providers)):
            return found
    return None


def _places_to_look(table: "DataSnapshot", name: ModelName) -> Iterator[tuple["Provider | None", str]]:
    for model_id in (name.id, name.unrouted):
        yield vendor_at(table, name.base_url), model_id
        yield _vendor(table, vendor_id=_TABLE_IDS.get(name.provider)), model_id
    maker = maker_of(table, name)
    yield maker, name.bare
    yield maker, name.bare.replace(".", "-")  # Routers write Claude's versions with a dot.
    if "/" in name.id:
        yield _vendor(table, vendor_id="openrouter"), name.unrouted


def maker_of(table: "DataSnapshot", name: ModelName) -> "Provider | None":
    """Return the vendor that the model's name points to."""
    prefix = name.unrouted.rpartition("/")[0].rpartition("/")[2]
    return _vendor(table, model_id=name.bare) or _vendor(table, vendor_id=prefix or None)


def vendor_at(table: "DataSnapshot", base_url: str) -> "Provider | None":
    if re.match(_REGIONAL_OPENAI, base_url):
        return _vendor(table, vendor_id="openai")
    return _vendor(table, base_url=base_url or None)


def _vendor(
    table: "DataSnapshot",
    *,
    model_id: str | None = None,
    vendor_id: str | None = None,
    base_url: str | None = None,
) -> "Provider | None":
    with suppress(LookupError):
        return table.find_provider(model_id, vendor_id, base_url)
    return None


def prices_of(listing: "ModelInfo", when: datetime, variant: dict[str, str] | None = None) -> Prices:
    prices = vars(listing.get_prices(when, variant))
    return {key: price for key, price in prices.items() if price is not None}


def base_price(prices: Prices, key: str) -> Decimal:
    """Return the price for a short prompt. A missing cache price is that of input."""
    price = prices.get(key, prices.get("input_mtok") if key.startswith("cache") else None)
    return Decimal(getattr(price, "base", price) or 0)


def scaled(price: Any, factor: Decimal) -> Any:
    """Multiply a price, with its tiers for long prompts."""
    from genai_prices.types import Tier, TieredPrices

    if not isinstance(price, TieredPrices):
        return price * factor
    return TieredPrices(price.base * factor, [Tier(tier.start, tier.price * factor) for tier in price.tiers])


def table_edition(today: date) -> tuple[str, date]:
    """Return the bundled table's version, and the last day on which it says that a price was checked."""
    import genai_prices

    models = (model for vendor in bundled_table().providers for model in vendor.models)
    remarks = " ".join(model.price_comments or "" for model in models)
    days = (date.fromisoformat(day) for day in _CHECKED_ON.findall(remarks))
    return genai_prices.__version__, max((day for day in days if day <= today), default=date.min)
