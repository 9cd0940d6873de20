"""What one model's tokens cost on the day of the call, and the most that a request to it can cost."""

import math
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple
from urllib.parse import urlsplit

from anyio.to_thread import run_sync
from cachetools import LRUCache

from bats_policies.money import Rates, format_usd, per_million, to_nanos
from bats_policies.usage import Usage
from bats_server.ledger.marks import PROVISIONAL
from bats_server.pricing.listings import ModelName, base_price, bundled_table, prices_of, scaled, vendor_at
from bats_server.pricing.price_lists import GIVEN, LOCAL, PriceList, PriceSources, stand_ins
from bats_server.pricing.quirks import Quirks, quirks_of
from bats_server.pricing.reported_usage import LONG_CACHE_WRITES, WEB_SEARCHES, ReportedUsage

# A price never falls as the input grows, so that of a rounder, larger input is a bound.
_TIER_STEP_TOKENS = 4000
_MILLION = 1_000_000
_MINUTE_MILLISECONDS = 60_000
_LONG_CACHE_RATIO = Decimal(2)
_OUTPUT_KINDS = ("output_image_tokens", "output_audio_tokens")
# A router may choose a seller who is dearer than the maker, and most of all when it is asked for speed.
_ROUTE_MARGINS = ((r":nitro", 2.0), (r"/", 1.25))


class Quote(NamedTuple):
    """A cost in nano-dollars, or None if it is unknown, and where its price came from."""

    cost: int | None
    source: str = ""


class PricingOptions(NamedTuple):
    """What a request asks for that makes its tokens dearer."""

    variant: tuple[tuple[str, str], ...] = ()
    has_long_cache: bool = False
    """Whether it writes to Anthropic's one-hour cache or OpenAI's twelve-hour one."""


class _Probe(NamedTuple):
    """The fee for a request and the dearest rates, as found by pricing samples of one size."""

    fee: int
    rates: Rates
    plain_input_rate: int


@dataclass(frozen=True)
class ModelPricing:
    """Prices one model's usage, and bounds the cost of a request. Money is in nano-dollars."""

    model: str
    """`PROVIDER:ID`, or an id alone."""
    sources: PriceSources
    base_url: str = ""
    is_local: bool = False
    quirks: Quirks = Quirks()
    options: PricingOptions = PricingOptions()
    # The tables are slow, and no price changes within a minute.
    _price_list_cache: LRUCache[int, PriceList | None] = field(
        default_factory=lambda: LRUCache(2), init=False, compare=False
    )
    _probe_cache: LRUCache[tuple[int, int], _Probe | None] = field(
        default_factory=lambda: LRUCache(64), init=False, compare=False
    )

    async def look_up(self, at: int) -> None:
        """Load the price, and ask the feed for it if no table has it."""
        price_list = self._price_list_cache.get(at // _MINUTE_MILLISECONDS) or await run_sync(
            self._price_list, at
        )
        if self.sources.feed and (price_list is None or price_list.source == PROVISIONAL):
            await self.sources.feed.refresh()
            if await run_sync(self.sources.listed, self._name, self._date(at)):
                self._price_list_cache.clear()
                self._probe_cache.clear()

    def has_a_real_price(self, at: int) -> bool:
        price_list = self._price_list(at)
        return price_list is not None and price_list.source != PROVISIONAL

    def for_model(self, model_id: str) -> "ModelPricing":
        """Return the pricing of another model of the same vendor, such as a fallback."""
        is_another = model_id and model_id != self._name.id
        return replace(self, model=f"{self._name.provider or 'anthropic'}:{model_id}") if is_another else self

    def quote(self, usage: Usage, at: int, extras: Mapping[str, int] | None = None) -> Quote:
        """Price some tokens with the options that the request asked for."""
        long_writes = {LONG_CACHE_WRITES: usage.cache_writes} if self.options.has_long_cache else {}
        variant = dict(self.options.variant)
        return self.price(ReportedUsage(usage, extras={**long_writes, **(extras or {})}, variant=variant), at)

    def price(self, reported: ReportedUsage, at: int) -> Quote:
        """Return what the provider says that it charged, or else what its tokens cost."""
        if reported.cost is not None:
            return Quote(reported.cost, "provider")
        if reported.iterations:
            return self._price_iterations(reported, at)
        if reported.usage is None or (price_list := self._price_list(at)) is None:
            return Quote(None)
        with suppress(ValueError):
            dollars = self._dollars(price_list, reported.usage, reported, at)
            return Quote(to_nanos(dollars) + reported.fee, price_list.source)
        return Quote(None)

    def rates(self, input_tokens: int, at: int) -> Rates | None:
        """Return the dearest rates for a request of this size. Input is priced as a cache write."""
        probe = self._probe(input_tokens, at)
        return probe.rates if probe else None

    def plain_input_rate(self, input_tokens: int, at: int) -> int:
        """Return the rate of input that is neither read from a cache nor written to one."""
        probe = self._probe(input_tokens, at)
        return probe.plain_input_rate if probe else 0

    def worst_case(self, input_tokens: int, output_tokens: int, at: int) -> int | None:
        """Return the most that a request can cost."""
        if not (probe := self._probe(input_tokens, at)):
            return None
        rates = probe.rates
        return probe.fee + per_million(rates.input, input_tokens) + per_million(rates.output, output_tokens)

    def search_price(self, at: int) -> int | None:
        """Return the price of one search that the provider runs."""
        cost = self.price(ReportedUsage(Usage(), extras={WEB_SEARCHES: 1}), at).cost
        return cost or None

    def price_warning(self, at: int) -> str:
        """Say why the price may be wrong and how to give the right one, as the end of a sentence."""
        if (price_list := self._price_list(at)) is None:
            return f"has no known price; {self.remedy(at)}"
        if price_list.source == PROVISIONAL:
            return f"has no known price, so it is charged a provisional one; {self.remedy(at)}"
        if price_list.source == LOCAL:
            is_sold = self.sources.listed(ModelName("", self._name.id), self._date(at))
            if (is_sold and not self.model.endswith(":free")) or self.model.endswith("cloud"):
                return f"is billed as free, but a model of that name has a price; {self.remedy(at)}"
        elif price_list.source != GIVEN and self.base_url and not vendor_at(bundled_table(), self.base_url):
            free = self._flag("0/0/0")
            return f"is billed at its maker's list price; if the server is your own, add {free}"
        return ""

    def remedy(self, at: int) -> str:
        """Say how to give the real price, with a flag that can be pasted as it stands."""
        when = self._date(at)
        listing = stand_ins(self._name, when).listings[0]
        prices = prices_of(listing, when)
        figures = (base_price(prices, key) for key in ("input_mtok", "cache_read_mtok", "output_mtok"))
        flag = self._flag("/".join(format_usd(to_nanos(figure))[1:] for figure in figures))
        return (
            f"give the real one like this: {flag} "
            f"(dollars a million input, cached and output tokens; these are those of {listing.id})"
        )

    def record(self, quote: Quote, reported: ReportedUsage) -> dict[str, object]:
        """Return what a ledger entry keeps about its price, which is enough to price it again."""
        detail: dict[str, object] = {**reported.as_given, "priced_by": quote.source}
        if quote.source == PROVISIONAL:
            address = urlsplit(self.base_url)
            origin = self.base_url and f"{address.scheme}://{address.netloc.rpartition('@')[2]}"
            detail[PROVISIONAL] = {
                "model": self.model,
                "address": origin,
                "variant": dict(reported.variant),
                "extras": dict(reported.extras),
            }
        return detail

    def _flag(self, prices: str) -> str:
        return f"--model-prices {shlex.quote(f'{self.model}={prices}')}"

    @property
    def _name(self) -> ModelName:
        return ModelName.parse(self.model, self.base_url)

    def _date(self, at: int) -> datetime:
        when = datetime.fromtimestamp(at / 1000, UTC)
        return min(when, self.quirks.priced_as_of or when)

    def _price_list(self, at: int) -> PriceList | None:
        with suppress(KeyError):
            return self._price_list_cache[at // _MINUTE_MILLISECONDS]
        name = self._name
        is_free = self.is_local or quirks_of(name.provider, self.base_url, name.id).is_free
        found = self._price_list_cache[at // _MINUTE_MILLISECONDS] = self.sources.find(
            name, self._date(at), is_free=is_free
        )
        return found

    def _dollars(self, price_list: PriceList, usage: Usage, reported: ReportedUsage, at: int) -> Decimal:
        import genai_prices
        from genai_prices.types import ModelPrice

        prices = price_list.prices(self._date(at), dict(reported.variant))
        if reported.extras.get(LONG_CACHE_WRITES) and "cache_write_mtok" in prices:
            prices.setdefault("cache_write_1h_mtok", scaled(prices["input_mtok"], _LONG_CACHE_RATIO))
        counts = genai_prices.Usage(
            input_tokens=usage.whole_input,
            cache_read_tokens=usage.cached,
            cache_write_tokens=usage.cache_writes,
            output_tokens=usage.output,
            **reported.extras,
        )
        parts = ModelPrice(**prices).calc_price(counts)
        tokens = parts["input_price"] + parts["output_price"]
        fees = parts["total_price"] - tokens
        for variant in reported.variant.items():
            if not price_list.has_variant(*variant):
                tokens *= self._tier_ratios.get(variant, 1)
        return (tokens + fees) * (1 if price_list.source == GIVEN else self.quirks.surcharge)

    @property
    def _tier_ratios(self) -> dict[tuple[str, str], Decimal]:
        return dict(quirks_of(self._name.provider, self.base_url, self._name.bare).tier_ratios)

    def _price_iterations(self, reported: ReportedUsage, at: int) -> Quote:
        quotes = [self.for_model(model).price(step, at) for model, step in reported.iterations]
        costs = [quote.cost for quote in quotes if quote.cost is not None]
        sources = [quote.source for quote in quotes]
        source = PROVISIONAL if PROVISIONAL in sources else sources[0]
        return Quote(sum(costs) if len(costs) == len(quotes) else None, source)

    def _probe(self, input_tokens: int, at: int) -> _Probe | None:
        tier = max(-(-input_tokens // _TIER_STEP_TOKENS), 1) * _TIER_STEP_TOKENS
        key = (tier, at // _MINUTE_MILLISECONDS)
        if key not in self._probe_cache:
            self._probe_cache[key] = self._probe_afresh(tier, at)
        return self._probe_cache[key]

    def _probe_afresh(self, tokens: int, at: int) -> _Probe | None:
        """Work out the fee for a request and the rates, by pricing a few samples of this size."""
        fee, source = self.quote(Usage(), at)
        if fee is None:
            return None
        margins = (margin for pattern, margin in _ROUTE_MARGINS if re.search(pattern, self._name.id))
        margin = 1.0 if source in (GIVEN, PROVISIONAL) else next(margins, 1.0)

        def cost_of(usage: Usage, **extras: int) -> int:
            return (self.quote(usage, at, extras).cost or fee) - fee

        def rate_of(cost: int) -> int:
            return math.ceil(margin * -(-cost * _MILLION // tokens))

        plain, long_reply = cost_of(Usage(tokens)), Usage(tokens, output=_MILLION)
        written = max(plain, cost_of(Usage(tokens, cache_writes=tokens)))
        outputs = [cost_of(long_reply), *(cost_of(long_reply, **{kind: _MILLION}) for kind in _OUTPUT_KINDS)]
        output_rate = math.ceil(margin * (max(outputs) - plain))
        rates = Rates(rate_of(written), rate_of(cost_of(Usage(cached=tokens))), output_rate)
        return _Probe(fee, rates, rate_of(plain))
