"""What tokens cost: the user's own price, else that of genai-prices on the day of the call."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from cachetools import LRUCache

from bats_policies.money import Rates, per_million, to_nanos
from bats_policies.usage import Usage
from bats_server.pricing.quirks import Quirks, quirks_of
from bats_server.pricing.reported_usage import WEB_SEARCHES, ReportedUsage

_PROVIDER_IDS = {"gemini": "google", "anthropic": "anthropic", "openai": "openai"}
_OWN_PRICE, _LOCAL = "model_prices", "local"
_REGIONAL_OPENAI = r"https://\w+\.api\.openai\.com"
# A price never falls as the input grows, so that of a rounder, larger input is a bound.
_TIER_STEP = 4000
_MILLION = 1_000_000
_MINUTE = 60_000
_CHECKED_ON = re.compile(r"(?:verified|checked|released)(?: on)? (20\d\d-[01]\d-[0-3]\d)", re.I)


class Quote(NamedTuple):
    cost: int | None
    source: str = ""


class PricingOptions(NamedTuple):
    """What a request asks for that makes its tokens dearer."""

    variant: tuple[tuple[str, str], ...] = ()
    caches_for_an_hour: bool = False


@dataclass(frozen=True)
class ModelPricing:
    model: str
    """`PROVIDER:ID`, or an id alone."""
    overrides: Mapping[str, Rates]
    base_url: str = ""
    is_local: bool = False
    quirks: Quirks = Quirks()
    options: PricingOptions = PricingOptions()
    _probed: LRUCache[tuple[int, int], tuple[int, Rates] | None] = field(
        default_factory=lambda: LRUCache(64), init=False, compare=False
    )

    def quote(self, usage: Usage, at: int) -> Quote:
        """On the terms that were asked for."""
        extras = {"cache_write_1h_tokens": usage.cache_writes} if self.options.caches_for_an_hour else {}
        return self.price(ReportedUsage(usage, extras=extras, variant=dict(self.options.variant)), at)

    def price(self, reported: ReportedUsage, at: int) -> Quote:
        """What the provider says that it charged, else what its tokens cost."""
        if reported.cost is not None:
            return Quote(reported.cost, "provider")
        if (usage := reported.usage) is None:
            return Quote(None)
        if reported.iterations:
            return self._with_its_iterations(reported, at)
        provider, model_id = self._names
        if rates := self.overrides.get(self.model.lower()) or self.overrides.get(model_id.lower()):
            costs = map(per_million, rates, (usage.input, usage.cached, usage.output))
            return Quote(sum(costs) + reported.fee, _OWN_PRICE)
        if self.is_local or quirks_of(provider, "", model_id).is_free:
            return Quote(reported.fee, _LOCAL)
        return self._from_the_table(usage, reported, at)

    def rates(self, input_tokens: int, at: int) -> Rates | None:
        """For a request of this size, with `input` at the price of a cache write where that is dearer."""
        probed = self._probe(input_tokens, at)
        return probed[1] if probed else None

    def worst_case(self, input_tokens: int, output_tokens: int, at: int) -> int | None:
        if not (probed := self._probe(input_tokens, at)):
            return None
        fee, rates = probed
        return fee + per_million(rates.input, input_tokens) + per_million(rates.output, output_tokens)

    def search_price(self, at: int) -> int | None:
        """Of one search that the provider runs. `--model-prices` gives none, so the table's stands."""
        searched = ReportedUsage(Usage(), extras={WEB_SEARCHES: 1})
        return self._from_the_table(Usage(), searched, at).cost or None

    def price_warning(self, at: int) -> str:
        """Why its price may be wrong, for a server that is not known to be free or to be paid."""
        sample, remedy = (
            Usage(1000),
            f"set the real price with --model-prices {self.model}=INPUT/CACHED/OUTPUT",
        )
        quote = self.quote(sample, at)
        if quote.source == _LOCAL:
            is_sold = ModelPricing(self._names[1], {}).quote(sample, at).cost or self.model.endswith("cloud")
            return (
                f"is billed as free, but a model of that name has a price; if it is paid for, {remedy}"
                if is_sold
                else ""
            )
        if (
            quote.cost
            and quote.source != _OWN_PRICE
            and self.base_url
            and not _is_a_known_vendor(self.base_url)
        ):
            return f"is billed at its maker's list price, on a server that may be your own; {remedy}"
        return ""

    @property
    def _names(self) -> tuple[str, str]:
        provider, _, model_id = self.model.partition(":")
        return (provider, model_id) if provider in (*_PROVIDER_IDS, "ollama") else ("", self.model)

    def _probe(self, input_tokens: int, at: int) -> tuple[int, Rates] | None:
        """The fee for a request, and the rates. The table is slow, and no price changes within a minute."""
        tier = max(-(-input_tokens // _TIER_STEP), 1) * _TIER_STEP
        key = (tier, at // _MINUTE)
        if key not in self._probed:
            self._probed[key] = self._probe_afresh(tier, at)
        return self._probed[key]

    def _probe_afresh(self, tokens: int, at: int) -> tuple[int, Rates] | None:
        if (fee := self.quote(Usage(), at).cost) is None:
            return None

        def beyond_the_fee(usage: Usage) -> int:
            return (self.quote(usage, at).cost or fee) - fee

        plain = beyond_the_fee(Usage(tokens))
        dearest = max(plain, beyond_the_fee(Usage(tokens, cache_writes=tokens)))
        cached = beyond_the_fee(Usage(cached=tokens))
        output = beyond_the_fee(Usage(tokens, output=_MILLION)) - plain
        return fee, Rates(-(-dearest * _MILLION // tokens), -(-cached * _MILLION // tokens), output)

    def _with_its_iterations(self, reported: ReportedUsage, at: int) -> Quote:
        quotes = [
            replace(self, model=f"anthropic:{model}" if model else self.model).price(part, at)
            for model, part in reported.iterations
        ]
        costs = [quote.cost for quote in quotes if quote.cost is not None]
        return Quote(sum(costs) if len(costs) == len(quotes) else None, quotes[0].source)

    def _from_the_table(self, usage: Usage, reported: ReportedUsage, at: int) -> Quote:
        import genai_prices

        provider, model_id = self._names
        counts = genai_prices.Usage(
            input_tokens=usage.input + usage.cached,
            cache_read_tokens=usage.cached,
            cache_write_tokens=usage.cache_writes,
            output_tokens=usage.output,
            **reported.extras,
        )
        when = datetime.fromtimestamp(at / 1000, UTC)
        when = min(when, self.quirks.priced_as_of or when)
        lookups: list[dict[str, Any]] = [{"provider_id": _PROVIDER_IDS.get(provider)}]
        if self.base_url:
            lookups.insert(0, {"provider_api_url": self.base_url})
        for lookup in lookups:
            with suppress(LookupError, ValueError):
                found = genai_prices.calc_price(
                    counts, model_id, genai_request_timestamp=when, price_context=reported.variant, **lookup
                )
                # The table matches names loosely, so the name that it matched is part of the record.
                source = f"genai-prices {genai_prices.__version__} {found.model.id}"
                return Quote(to_nanos(found.total_price * self.quirks.surcharge) + reported.fee, source)
        return Quote(None)


def table_edition(today: date) -> tuple[str, date]:
    """Its version, and the last day on which it says that a price was checked. It has no date of its own."""
    import genai_prices
    from genai_prices.data_snapshot import get_snapshot

    remarks = " ".join(
        model.price_comments or "" for each in get_snapshot().providers for model in each.models
    )
    days = (date.fromisoformat(day) for day in _CHECKED_ON.findall(remarks))
    return genai_prices.__version__, max((day for day in days if day <= today), default=date.min)


def _is_a_known_vendor(base_url: str) -> bool:
    from genai_prices.data_snapshot import get_snapshot

    vendors = (vendor.api_pattern for vendor in get_snapshot().providers)
    return any(re.match(pattern, base_url) for pattern in (*vendors, _REGIONAL_OPENAI))
