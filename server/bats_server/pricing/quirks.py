"""Where a provider departs from the usual. A new quirk is a row here, and never a branch elsewhere."""

import re
from collections.abc import Container
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any
from urllib.parse import urlsplit

CAP_FIELDS = ("max_tokens", "max_completion_tokens")


@dataclass(frozen=True)
class Quirks:
    """What is special about one model at one provider. The defaults hold where no row says otherwise."""

    cap_field: str = "max_tokens"
    """The name of the output cap in a chat completion."""
    max_output_tokens: int = 128_000
    """The highest output cap that the model takes, for requests that come with none."""
    usual_cap: int = 128_000
    """The cap that such a request gets at first. OpenAI counts a cap against its rate limit."""
    tokens_per_second: int = 200
    """A generous speed of writing, which bounds the output of a reply that broke off."""
    bills_whole_reply: bool = False
    """Whether it goes on writing, and billing, after the client has hung up."""
    tier_ratios: tuple[tuple[tuple[str, str], Decimal], ...] = ()
    """What a dearer tier multiplies the price by, where the price table does not say."""
    default_tier: tuple[str, float] = ("", 1.0)
    """A field that an account can give a dearer default, and the most that this multiplies the price by."""
    takes_system_messages: bool = False
    """Whether a `system` message may follow tool results in the middle of a conversation."""
    bills_search_results: bool = True
    bills_searches_together: bool = False
    """Whether all the queries of one reply cost as one."""
    takes_temperature: bool = False
    takes_thinking: bool = True
    service_tier: str = ""
    """The tier to ask for, so that a project's dearer default does not apply."""
    marks_cache: bool = False
    """Whether a prefix is cached only up to a breakpoint, and writing one costs extra."""
    counts_tokens: bool = False
    """Whether it has an endpoint that counts a request's input, which we take to be free."""
    may_cut_prompts: bool = False
    """Whether it may drop part of a request that is too long, and say nothing."""
    clears_old_results: bool = False
    """Whether it can take old tool results out of a prompt itself, which leaves signed thinking valid."""
    api_version: str = ""
    is_free: bool = False
    surcharge: Decimal = Decimal(1)
    priced_as_of: datetime | None = None
    """The last date to price it at, for a model whose later prices in the table are not this provider's."""
    warning: str = ""

    def cap_field_without(self, rejected: Container[str]) -> str:
        """Return the output cap's field, or its other name if the server has rejected the first."""
        [other] = set(CAP_FIELDS) - {self.cap_field}
        return other if self.cap_field in rejected else self.cap_field


_OPENAI = r"openai://(\w+\.)?api\.openai\.com"
_AZURE = r"openai://.*\.(azure\.com|azure-api\.net)"
_GPT_5_4_ON = r"gpt-(5\.([4-9]|\d\d)|[6-9])"
_GPT_5_6_ON = r"gpt-(5\.([6-9]|\d\d)|[6-9])"
_OPENAI_MODEL = r"(.*/)?(gpt-|o\d)"
_CLAUDE_4_8_ON = r"claude-(opus-4-[89]|[a-z]+-[5-9])"
_OLLAMA = r"ollama:|\w+://.*:11434$"
_BILLS_WHOLE_REPLY = (
    r"gemini:|vertex:|\w+://.*(googleapis\.com|amazonaws\.com|api\.groq\.com|api\.mistral\.ai)"
)
_CLAUDE_TIERS = ((("speed", "fast"), Decimal(2)), (("inference_geo", "us"), Decimal("1.1")))
_OPENAI_TIERS = tuple((("service_tier", tier), Decimal(2)) for tier in ("priority", "fast"))
_GEMINI_TIERS = ((("service_tier", "priority"), Decimal("1.8")),)
_REROUTED = r"gemini-2\.5-(pro|flash)$"
_RETIRED = "is retired, and Google answers it with another model"

# Each row has a pattern for `provider://host:port`, one for the model's id, and what holds for both.
# The comment above a row gives its source. No row has been checked against a live service.
_TABLE: tuple[tuple[str, str, dict[str, Any]], ...] = (
    # Ollama cuts prompts: https://github.com/ollama/ollama/issues/8099
    # That other servers of this format may do so too is our own cautious estimate.
    ("ollama:|openai:", r"(?!gpt-[5-9]|o\d)", {"may_cut_prompts": True}),
    # No confirmed source. We take both to reject a prompt that is too long.
    (f"{_OPENAI}|{_AZURE}", "", {"may_cut_prompts": False}),
    # The cap: OpenAI's reference, as quoted in https://github.com/simonw/llm/issues/724
    # Counting: https://developers.openai.com/api/docs/guides/token-counting
    # The tier: no page of OpenAI's confirmed. Microsoft describes the field, at
    # https://learn.microsoft.com/en-in/dotnet/api/azure.ai.agentserver.contracts.generated.openai.servicetier
    (_OPENAI, "", {"cap_field": "max_completion_tokens", "service_tier": "default", "counts_tokens": True}),
    # No vendor's page confirmed. A user's report: https://github.com/anomalyco/opencode/issues/37964
    (_AZURE, "", {"cap_field": "max_completion_tokens"}),
    # Our own assumption: under these names, any address is a gateway to OpenAI.
    ("openai:", r"gpt-[5-9]|o\d", {"cap_field": "max_completion_tokens", "counts_tokens": True}),
    # https://developers.openai.com/api/docs/guides/prompt-caching
    ("openai:", _GPT_5_6_ON, {"marks_cache": True}),
    # https://developers.openai.com/api/docs/guides/data-residency
    # It names models released from March 5, 2026, which we take to be GPT-5.4 and later.
    (r"openai://\w+\.api\.openai\.com", _GPT_5_4_ON, {"surcharge": Decimal("1.1")}),
    # https://github.com/ollama/ollama/blob/02169f3e605a1ba57ce3711e74f241614dc11ab1/docs/openai.md
    ("ollama:|openai://.*:11434$", "", {"cap_field": "max_tokens", "takes_temperature": True}),
    # These five rows: `max_output_tokens` in the table of models that LiteLLM 1.114.2 ships.
    ("openai:", r"gpt-[34]", {"max_output_tokens": 4096}),
    ("openai:", r"(chat)?gpt-4o|gpt-.*-chat", {"max_output_tokens": 16_384}),
    ("openai:", r"gpt-4\.1", {"max_output_tokens": 32_768}),
    ("openai:", r"o\d", {"max_output_tokens": 100_000}),
    ("gemini:|vertex:", "", {"max_output_tokens": 65_536}),
    # No vendor's page confirmed. Google's is reported in https://you.com/resources/gemini-web-search-api
    ("gemini:|vertex:", "gemini-2", {"bills_searches_together": True}),
    # Search results: https://ai.google.dev/gemini-api/docs/pricing
    # The tier: https://genai-prices.pydantic.dev/v1/prices
    ("gemini:|vertex:", "", {"bills_search_results": False, "tier_ratios": _GEMINI_TIERS}),
    # A cap counts against the rate limit: https://developers.openai.com/api/docs/guides/rate-limits
    # 32,000 is our own choice. 2.5 is our own cautious estimate, from the prices at
    # https://openai.com/api-priority-processing/
    ("openai:", _OPENAI_MODEL, {"usual_cap": 32_000, "default_tier": ("service_tier", 2.5)}),
    # The US price and a workspace's default: https://platform.claude.com/docs/en/about-claude/pricing
    # Fast mode: https://genai-prices.pydantic.dev/v1/prices
    ("anthropic:", "", {"tier_ratios": _CLAUDE_TIERS, "default_tier": ("inference_geo", 1.1)}),
    # Double is the price of current models in https://genai-prices.pydantic.dev/v1/prices
    ("", _OPENAI_MODEL, {"tier_ratios": _OPENAI_TIERS}),
    # https://platform.claude.com/docs/en/build-with-claude/mid-conversation-system-messages
    # The range of models: `supports_mid_conversation_system` in LiteLLM's table.
    ("anthropic:", _CLAUDE_4_8_ON, {"takes_system_messages": True}),
    # Our own cautious estimate, like the default of 200.
    ("", r".*(haiku|flash|\bmini|nano|spark|luna)", {"tokens_per_second": 400}),
    # Our own cautious estimate.
    (r"\w+://api\.cerebras\.ai", "", {"tokens_per_second": 4000}),
    # As OpenRouter lists them, not the vendors themselves: https://openrouter.ai/docs/api-reference/streaming
    (_BILLS_WHOLE_REPLY, "", {"bills_whole_reply": True}),
    # The same makers, behind a router: https://openrouter.ai/docs/api-reference/streaming
    ("", r"(google|mistralai|amazon)/", {"bills_whole_reply": True}),
    # Our own assumption that Ollama runs on the user's machine. A cloud model gets a warning.
    (_OLLAMA, "", {"is_free": True}),
    # https://openrouter.ai/docs/guides/routing/free-models
    ("", r".*/.*:free$", {"is_free": True}),
    # https://platform.claude.com/docs/build-with-claude/token-counting
    # https://ai.google.dev/gemini-api/docs/tokens
    ("anthropic:|gemini:|vertex:", "", {"counts_tokens": True}),
    # https://platform.claude.com/docs/en/build-with-claude/context-editing
    ("anthropic:", r"(?!claude-3)", {"clears_old_results": True}),
    # LiteLLM's table gives Claude Haiku 4.5 no `supports_output_config`. We assume the same of Claude 3.
    ("anthropic:", r"claude-(3|haiku-4)", {"takes_thinking": False}),
    # No vendor's page confirmed. A third-party SDK gives Gemini 2.5 a thinking budget and no level:
    # https://hexdocs.pm/gemini_ex/0.9.1/Gemini.Types.GenerationConfig.ThinkingConfig.html
    # No confirmed source for the temperature.
    ("gemini:|vertex:", "gemini-2", {"takes_temperature": True, "takes_thinking": False}),
    # No vendor's page confirmed. We take these aliases to exist only on v1beta.
    ("gemini:", ".*-latest$", {"api_version": "v1beta"}),
    # No vendor's page confirmed. The rerouting from December 1, 2026 is in
    # https://genai-prices.pydantic.dev/v1/prices
    ("gemini:", _REROUTED, {"warning": _RETIRED}),
    # Our own cautious estimate: the table's later prices are those of the Gemini API's rerouting, and
    # we take Vertex AI to keep the earlier ones.
    ("vertex:", _REROUTED, {"priced_as_of": datetime(2026, 11, 30, tzinfo=UTC)}),
)


def quirks_of(provider: str, base_url: str, model_id: str) -> Quirks:
    """Return the quirks from every row that matches. A later row overrides an earlier one."""
    place, quirks = f"{provider}://{urlsplit(base_url).netloc.rpartition('@')[2].lower()}", Quirks()
    for places, models, facts in _TABLE:
        if re.match(places, place) and re.match(models, model_id):
            quirks = replace(quirks, **facts)
    return quirks
