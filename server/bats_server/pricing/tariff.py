"""What tokens cost: the user's own price, else that of genai-prices on the day of the call."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from bats_policies.limits import parse_pairs
from bats_policies.money import parse_usd, per_million, to_nanos
from bats_policies.usage import Usage
from bats_server.pricing.quirks import Quirks, quirks_of
from bats_server.pricing.receipts import Receipt

_PROVIDER_IDS = {"gemini": "google", "anthropic": "anthropic", "openai": "openai"}
_OWN_PRICE, _LOCAL = "model_prices", "local"
_REGIONAL_OPENAI = r"https://\w+\.api\.openai\.com"
_CHECKED_ON = re.compile(r"(?:verified|checked|released)(?: on)? (20\d\d-[01]\d-[0-3]\d)", re.I)


class Rates(NamedTuple):
    """For a million tokens."""

    input: int
    cached: int
    output: int


class Quote(NamedTuple):
    cost: int | None
    source: str = ""


def parse_model_prices(value: object, base: Mapping[str, Rates]) -> Mapping[str, Rates]:
    prices = dict(base)
    for name, given in parse_pairs(value, "my-model=1.50/0.15/7.50").items():
        if isinstance(given, Mapping) and {"input", "output"} <= given.keys() <= set(Rates._fields):
            parts = [given["input"], given.get("cached", given["input"]), given["output"]]
        else:
            parts = str(given).split("/")
        if len(parts) not in (2, 3):
            raise ValueError(
                f"{given!r} is not INPUT/CACHED/OUTPUT; write dollars a million, like 1.50/0.15/7.50"
            )
        prices[name] = Rates(*map(parse_usd, (parts[0], parts[-2], parts[-1])))
    return prices


@dataclass(frozen=True)
class Tariff:
    model: str
    """`PROVIDER:ID`, or an id alone."""
    overrides: Mapping[str, Rates]
    base_url: str = ""
    is_local: bool = False
    quirks: Quirks = Quirks()

    def quote(self, usage: Usage, at: int) -> Quote:
        return self.price(Receipt(usage), at)

    def price(self, receipt: Receipt, at: int) -> Quote:
        """What the provider says that it charged, else what its tokens cost."""
        if receipt.cost is not None:
            return Quote(receipt.cost, "provider")
        if (usage := receipt.usage) is None:
            return Quote(None)
        provider, model_id = self._names
        if rates := self.overrides.get(self.model.lower()) or self.overrides.get(model_id.lower()):
            costs = map(per_million, rates, (usage.input, usage.cached, usage.output))
            return Quote(sum(costs) + receipt.fee, _OWN_PRICE)
        if self.is_local or quirks_of(provider, "", model_id).is_free:
            return Quote(receipt.fee, _LOCAL)
        return self._from_the_table(usage, receipt, at)

    def worst_case(self, input_tokens: int, output_tokens: int, at: int) -> int | None:
        """Writing to a cache can cost more than plain input."""
        usages = (Usage(input_tokens, 0, output_tokens, written) for written in (0, input_tokens))
        return max(
            (cost for usage in usages if (cost := self.quote(usage, at).cost) is not None), default=None
        )

    def doubt(self, at: int) -> str:
        """Why its price may be wrong, for a server that is not known to be free or to be paid."""
        sample, remedy = (
            Usage(1000),
            f"set the real price with --model-prices {self.model}=INPUT/CACHED/OUTPUT",
        )
        quote = self.quote(sample, at)
        if quote.source == _LOCAL:
            is_sold = Tariff(self._names[1], {}).quote(sample, at).cost or self.model.endswith("cloud")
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

    def _from_the_table(self, usage: Usage, receipt: Receipt, at: int) -> Quote:
        import genai_prices

        provider, model_id = self._names
        counts = genai_prices.Usage(
            input_tokens=usage.input + usage.cached,
            cache_read_tokens=usage.cached,
            cache_write_tokens=usage.cache_writes,
            output_tokens=usage.output,
            **receipt.extras,
        )
        when = datetime.fromtimestamp(at / 1000, UTC)
        when = min(when, self.quirks.priced_as_of or when)
        lookups: list[dict[str, Any]] = [{"provider_id": _PROVIDER_IDS.get(provider)}]
        if self.base_url:
            lookups.insert(0, {"provider_api_url": self.base_url})
        for lookup in lookups:
            with suppress(LookupError, ValueError):
                found = genai_prices.calc_price(
                    counts, model_id, genai_request_timestamp=when, price_context=receipt.variant, **lookup
                )
                # The table matches names loosely, so the name that it matched is part of the record.
                source = f"genai-prices {genai_prices.__version__} {found.model.id}"
                return Quote(to_nanos(found.total_price * self.quirks.surcharge) + receipt.fee, source)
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
