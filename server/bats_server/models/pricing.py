"""What tokens cost: the user's own price, else that of genai-prices on the day of the call."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from bats_policies.limits import parse_pairs
from bats_policies.money import parse_usd, per_million, to_nanos
from bats_policies.usage import Usage

_PROVIDER_IDS = {"gemini": "google", "anthropic": "anthropic", "openai": "openai"}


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

    def quote(self, usage: Usage, at: int) -> Quote:
        provider, _, model_id = self.model.partition(":")
        if provider not in (*_PROVIDER_IDS, "ollama"):
            provider, model_id = "", self.model
        if rates := self.overrides.get(self.model.lower()) or self.overrides.get(model_id.lower()):
            costs = map(per_million, rates, (usage.input, usage.cached, usage.output))
            return Quote(sum(costs), "model_prices")
        if self.is_local or provider == "ollama":
            return Quote(0, "local")
        return self._from_the_table(_PROVIDER_IDS.get(provider), model_id, usage, at)

    def worst_case(self, input_tokens: int, output_tokens: int, at: int) -> int | None:
        """Writing to a cache can cost more than plain input."""
        usages = (Usage(input_tokens, 0, output_tokens, written) for written in (0, input_tokens))
        return max(
            (cost for usage in usages if (cost := self.quote(usage, at).cost) is not None), default=None
        )

    def _from_the_table(self, provider_id: str | None, model_id: str, usage: Usage, at: int) -> Quote:
        import genai_prices

        counts = genai_prices.Usage(
            input_tokens=usage.input + usage.cached,
            cache_read_tokens=usage.cached,
            cache_write_tokens=usage.cache_writes,
            output_tokens=usage.output,
        )
        when = datetime.fromtimestamp(at / 1000, UTC)
        lookups: list[dict[str, Any]] = [{"provider_api_url": self.base_url}] if self.base_url else []
        for lookup in (*lookups, {"provider_id": provider_id}):
            with suppress(LookupError):
                found = genai_prices.calc_price(counts, model_id, genai_request_timestamp=when, **lookup)
                # The table matches names loosely, so the name that it matched is part of the record.
                return Quote(
                    to_nanos(found.total_price), f"genai-prices {genai_prices.__version__} {found.model.id}"
                )
        return Quote(None)
