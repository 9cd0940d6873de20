"""Reads what a reply says that it used, for the gateway, our own model client and repricing alike.

The shape of the counts is recognised by their keys, and not by the wire format. The ledger stores them
without their format, and a compatible server may give one format's counts in another's reply. A wire with
other names for them translates those in `Wire.with_known_usage`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, NamedTuple

from bats_policies.loose_json import object_in
from bats_policies.money import to_nanos
from bats_policies.usage import Usage

Fields = Mapping[str, Any]

_TICKS_PER_DOLLAR = 10**10
WEB_SEARCHES, FILE_SEARCHES = "web_searches", "storage_searches"
LONG_CACHE_WRITES = "cache_write_1h_tokens"
"""Also stands for OpenAI's twelve-hour writes, which cost the same multiple of the input."""
_PRICED_APART = (
    LONG_CACHE_WRITES,
    WEB_SEARCHES,
    "input_audio_tokens",
    "cache_audio_read_tokens",
    "output_audio_tokens",
    "output_image_tokens",
)
# Anthropic bills these steps of a reply, and leaves them out of its counts.
_UNCOUNTED_ITERATIONS = ("compaction", "advisor_message")
_FALLBACK = "fallback_message"
_PRICE_VARIANTS = {
    "service_tier": "service_tier",
    "serviceTier": "service_tier",
    "speed": "speed",
    "inference_geo": "inference_geo",
}
# Anthropic does not bill a refusal that comes before any output, if it is of one of these kinds.
_FREE_REFUSALS = (None, "cyber", "general_harms", "cryptanalysis")
_COUNTS = ("usage", "usageMetadata")
BILLING_FIELDS = frozenset(
    (*_COUNTS, "model", "modelVersion", "stop_reason", "stop_details", *_PRICE_VARIANTS)
)
_USUAL_TIERS = (
    "auto",
    "default",
    "flex",
    "standard",
    "standard_only",
    "unspecified",
    "global",
    "not_available",
)
_FROM_INTERACTIONS = {
    "total_input_tokens": "promptTokenCount",
    "total_cached_tokens": "cachedContentTokenCount",
    "total_output_tokens": "candidatesTokenCount",
    "total_thought_tokens": "thoughtsTokenCount",
    "total_tool_use_tokens": "toolUsePromptTokenCount",
    "total_tokens": "totalTokenCount",
}
_MODALITIES_FROM_INTERACTIONS = {
    "input_tokens_by_modality": "promptTokensDetails",
    "cached_tokens_by_modality": "cacheTokensDetails",
    "output_tokens_by_modality": "candidatesTokensDetails",
}


@dataclass(frozen=True)
class ReportedUsage:
    """What a reply says that it used and cost, with all else that bears on its price."""

    usage: Usage | None = None
    """None when the reply does not say."""
    cost: int | None = None
    """Set when the provider itself says what the whole call cost."""
    fee: int = 0
    """What a router charged on top of tokens whose cost it does not state."""
    extras: Mapping[str, int] = field(default_factory=dict)
    """Counts with a price of their own, by their names in genai-prices."""
    variant: Mapping[str, str] = field(default_factory=dict)
    """What selects a price other than the usual, such as a priority tier."""
    as_given: Fields = field(default_factory=dict)
    """The model's name and the usage, in the provider's own words."""
    iterations: tuple[tuple[str, "ReportedUsage"], ...] = ()
    """The steps that `usage` is the sum of, each with its model if that is another. Usually there is one."""

    @property
    def has_the_usual_price(self) -> bool:
        """Tell whether it costs no more than its `usage` alone says."""
        is_priced_apart = self.cost is not None or self.fee or self.extras or self.iterations
        return not is_priced_apart and not dearer_variant(self.variant)


def dearer_variant(named: Fields) -> tuple[tuple[str, str], ...]:
    """Return what in a request or a reply selects a price above the usual."""
    return tuple((name, tier) for name, tier in _variant_in(named).items() if tier not in _USUAL_TIERS)


def _variant_in(named: Fields) -> dict[str, str]:
    tiers = ((name, named.get(spelling)) for spelling, name in _PRICE_VARIANTS.items())
    return {name: tier.lower().removeprefix("service_tier_") for name, tier in tiers if isinstance(tier, str)}


class _Shape(NamedTuple):
    """The names of one shape of token counts, and the reader that genai-prices has for it."""

    provider: str
    flavour: str
    root: str
    input: str
    output: str
    total: str = "total_tokens"


_GEMINI = _Shape(
    "google", "default", "usageMetadata", "promptTokenCount", "candidatesTokenCount", "totalTokenCount"
)
_CHAT = _Shape("openai", "chat", "usage", "prompt_tokens", "completion_tokens")
_RESPONSES = _Shape("openai", "responses", "usage", "input_tokens", "output_tokens")
_ANTHROPIC = _Shape("anthropic", "default", "usage", "input_tokens", "output_tokens")


def read_usage(reply: Fields) -> ReportedUsage:
    """Return what a whole reply reports. Counts that are missing or make no sense give no `usage`."""
    counts = _without_nulls(object_in(reply, _GEMINI.root) or object_in(reply, "usage"))
    cost, fee = _stated_cost(counts)
    as_given = {"model": reply.get("model") or reply.get("modelVersion"), "usage": counts or None}
    try:
        usual = _as_generate_content(counts) if "total_input_tokens" in counts else counts
        usage, extras = _tokens(_recognise_shape(usual), usual)
    except (ValueError, TypeError, LookupError, ArithmeticError):
        return ReportedUsage(cost=cost, as_given=as_given)
    variant = _variant_in(reply) | _variant_in(counts)
    reported = ReportedUsage(
        usage, 0 if _is_a_free_refusal(reply, usage) else cost, fee, extras, variant, as_given
    )
    return _add_uncounted_iterations(reported, counts.get("iterations"))


def _add_uncounted_iterations(reported: ReportedUsage, listed: object) -> ReportedUsage:
    """Add the steps that Anthropic bills and leaves out of a reply's counts."""
    steps = [step for step in (listed if isinstance(listed, list) else ()) if isinstance(step, dict)]
    # After a fallback the counts cover only the last attempt, so the steps are the whole bill.
    has_fallen_back = any(step.get("type") == _FALLBACK for step in steps)
    if not has_fallen_back:
        steps = [step for step in steps if step.get("type") in _UNCOUNTED_ITERATIONS]
    if not steps:
        return reported
    counted = replace(reported, cost=None)
    if has_fallen_back:
        fees = {name: count for name, count in reported.extras.items() if name == WEB_SEARCHES}
        counted = replace(counted, usage=Usage(), extras=fees)
    iterations = (("", counted), *(_iteration(step, reported.variant) for step in steps))
    whole = sum((step.usage or Usage() for _, step in iterations), Usage())
    return replace(reported, usage=whole, cost=None, iterations=iterations)


def _iteration(step: Fields, variant: Mapping[str, str]) -> tuple[str, ReportedUsage]:
    is_another_model = step.get("type") in (_FALLBACK, "advisor_message")
    shared = {name: tier for name, tier in variant.items() if name != "speed" or not is_another_model}
    return str(step.get("model") or ""), read_usage({**shared, "usage": {**step, "iterations": None}})


def merge_billing_fields(reply: dict[str, Any], part: Fields) -> None:
    """Copy into `reply` what `read_usage` reads of one part of a stream."""
    for name in filter(part.get, BILLING_FIELDS.intersection(part)):
        if name in _COUNTS:
            # Counts are running totals, and a later event may repeat only some of them.
            reply[name] = {**reply.get(name, {}), **_without_nulls(object_in(part, name))}
        else:
            reply[name] = part[name]


def _as_generate_content(counts: Fields) -> Fields:
    """Return the usage of Gemini's Interactions under the names that its older API has for it."""
    renamed = {theirs: counts[ours] for ours, theirs in _FROM_INTERACTIONS.items() if ours in counts}
    for ours, theirs in _MODALITIES_FROM_INTERACTIONS.items():
        listed = counts.get(ours) or ()
        renamed[theirs] = [
            {"modality": str(each["modality"]).upper(), "tokenCount": each["tokens"]} for each in listed
        ]
    return renamed


def _recognise_shape(counts: Fields) -> _Shape:
    if _GEMINI.input in counts:
        return _GEMINI
    if _CHAT.input in counts:
        return _CHAT
    return _RESPONSES if "input_tokens_details" in counts else _ANTHROPIC


def _tokens(shape: _Shape, counts: Fields) -> tuple[Usage, dict[str, int]]:
    from genai_prices.data_snapshot import get_snapshot

    if shape is not _GEMINI and shape.output not in counts and shape.total not in counts:
        raise KeyError(shape.output)
    whole = {shape.output: 0, **counts, shape.input: counts[shape.input]}
    provider = get_snapshot().find_provider(None, shape.provider, None)
    found = provider.extract_usage({shape.root: whole}, api_flavor=shape.flavour)[1]

    def count(name: str) -> int:
        return int(vars(found).get(name) or 0)

    output, reasoning = count("output_tokens"), count("output_reasoning_tokens")
    # Some servers leave reasoning out of the output, and count it only in the total, or nowhere else.
    if reasoning > output:
        output += reasoning
    output = max(output, counts.get(shape.total, 0) - count("input_tokens"))
    cached = min(
        count("cache_read_tokens") or counts.get("prompt_cache_hit_tokens", 0), count("input_tokens")
    )
    usage = Usage.of_whole_input(count("input_tokens"), cached, int(output), count("cache_write_tokens"))
    extras = {name: count(name) for name in _PRICED_APART if count(name)}
    details = object_in(counts, "input_tokens_details") or object_in(counts, "prompt_tokens_details")
    if long_writes := _amount(object_in(details, "cache_write_tokens_details").get("ttl_12h_tokens")):
        extras[LONG_CACHE_WRITES] = min(int(long_writes), usage.cache_writes)
    return usage, extras


def _stated_cost(counts: Fields) -> tuple[int | None, int]:
    """Return the whole cost if the reply states it, and a router's fee if it states only that."""
    if (ticks := _amount(counts.get("cost_in_usd_ticks"))) is not None:
        return to_nanos(ticks / _TICKS_PER_DOLLAR), 0
    charged = _amount(counts.get("cost"))
    if counts.get("is_byok") is not True:
        return None if charged is None else to_nanos(charged), 0
    # With the user's own key, `cost` is only the router's fee. Otherwise it includes the upstream cost.
    fee, upstream = (
        charged or Decimal(0),
        _amount(object_in(counts, "cost_details").get("upstream_inference_cost")),
    )
    return (to_nanos(fee + upstream), 0) if upstream else (None, to_nanos(fee))


def _is_a_free_refusal(reply: Fields, usage: Usage) -> bool:
    details = object_in(reply, "stop_details")
    is_before_output = reply.get("stop_reason") == "refusal" and not usage.output
    return is_before_output and bool(details) and details.get("category") in _FREE_REFUSALS


def _amount(value: object) -> Decimal | None:
    is_an_amount = isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 10**15
    return Decimal(str(value)) if is_an_amount else None


def _without_nulls(counts: Fields) -> dict[str, Any]:
    return {name: value for name, value in counts.items() if value is not None}
