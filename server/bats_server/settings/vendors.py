"""Each vendor's address, keys, variables and endpoints, for the gateway, `run` and the settings alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field

_NAME = r"[\w.\-]+"
_GEMINI_MODELS = r"/v1\w*/models"


@dataclass(frozen=True, kw_only=True)
class Vendor:
    """An API that the gateway serves under `/NAME`. Servers that imitate it are the same vendor."""

    name: str
    default_url: str
    address_variables: tuple[str, ...]
    """The variables that tell a program where the vendor is. The first is the official SDK's."""
    key_variables: tuple[str, ...]
    key_header: str
    metered: Mapping[str, str]
    """The wire format, as `module.Class` of `gateway/wires`, by a pattern for the path of a POST."""
    free: str = ""
    """A pattern for the `METHOD path` of the requests that cost nothing."""
    free_with_own_key: str = ""
    """The same for free requests that reach what the key's owner has stored. A team's key is not lent."""
    metered_elsewhere: Mapping[str, str] = field(default_factory=dict)
    """Like `metered`, for other hosts' paths. Each pattern has the groups `prefix` and `own`."""
    root: str = ""
    """The end of `default_url`, which programs take to be part of the address."""
    version: str = ""
    """The start of its paths, which some programs take to be part of the address instead."""
    other_address_variables: tuple[str, ...] = ()
    """Further names that `run` points at the gateway. A shared gateway does not read them."""
    versioned_address_variables: tuple[str, ...] = ()
    """The same, for programs that expect the address to end with `version`."""
    login_url: str = ""
    """Where a request goes that carries a subscription's log-in instead of a key."""
    login_header: str = ""
    """The header that marks such a request."""
    token_variables: tuple[str, ...] = ()
    """Variables with a bearer token, which our own model client accepts and the gateway does not lend."""
    sdk_variables: str = ""
    """A pattern for the variables, other than keys, that the SDK of our own model client reads."""

    @property
    def all_address_variables(self) -> tuple[str, ...]:
        return (*self.address_variables, *self.other_address_variables, *self.versioned_address_variables)


VENDORS = {
    vendor.name: vendor
    for vendor in (
        Vendor(
            name="anthropic",
            default_url="https://api.anthropic.com",
            address_variables=("ANTHROPIC_BASE_URL", "ANTHROPIC_API_BASE"),
            other_address_variables=("ANTHROPIC_API_URL",),
            key_variables=("ANTHROPIC_API_KEY",),
            key_header="x-api-key",
            token_variables=("ANTHROPIC_AUTH_TOKEN",),
            sdk_variables="ANTHROPIC_BASE_URL",
            metered={
                "/v1/messages": "messages.Messages",
            },
            metered_elsewhere={r"(?P<prefix>(.*/anthropic)?)(?P<own>/messages)/?": "messages.Messages"},
            free=rf"POST /v1/messages/count_tokens|GET /v1/models(/{_NAME})?|(GET|HEAD) (/|/api/hello|)",
            free_with_own_key=r"POST /v1/files|POST /v1/messages/batches/\w+/cancel",
            version="/v1",
        ),
        Vendor(
            name="openai",
            default_url="https://api.openai.com/v1",
            address_variables=("OPENAI_BASE_URL", "OPENAI_API_BASE"),
            key_variables=("OPENAI_API_KEY",),
            key_header="authorization",
            login_url="https://chatgpt.com/backend-api/codex",
            login_header="chatgpt-account-id",
            sdk_variables="OPENAI_BASE_URL",
            metered={
                "/chat/completions": "chat.Chat",
                "/responses": "responses.Responses",
                "/responses/compact": "responses.Compaction",
                "/embeddings": "openai_extras.Embedding",
                "/alpha/search": "openai_extras.CodexSearch",
            },
            free=rf"POST /responses/input_tokens|POST /moderations|GET /models(/{_NAME})?",
            free_with_own_key=(
                r"POST /(files|uploads|conversations)(/[\w/]+)?|POST /(responses|batches)/\w+/cancel"
            ),
            root="/v1",
        ),
        Vendor(
            name="gemini",
            default_url="https://generativelanguage.googleapis.com",
            address_variables=("GOOGLE_GEMINI_BASE_URL",),
            versioned_address_variables=("GEMINI_API_BASE",),  # LiteLLM's
            key_variables=("GOOGLE_API_KEY", "GEMINI_API_KEY"),
            key_header="x-goog-api-key",
            sdk_variables="GOOGLE_(GENAI_|CLOUD_|GEMINI_BASE_URL|VERTEX_BASE_URL|APPLICATION_CREDENTIALS).*",
            metered={
                rf"{_GEMINI_MODELS}/{_NAME}:(generateContent|streamGenerateContent)": "gemini.Gemini",
                rf"{_GEMINI_MODELS}/{_NAME}:(embedContent|batchEmbedContents)": "gemini.GeminiEmbedding",
                r"/v1\w*/interactions": "interactions.Interactions",
            },
            free=rf"POST {_GEMINI_MODELS}/{_NAME}:countTokens|GET {_GEMINI_MODELS}(/{_NAME})?",
            free_with_own_key=rf"POST /upload/v1\w*/files|POST /v1\w*/interactions/{_NAME}/cancel",
            version="/v1beta",
        ),
    )
}
ANTHROPIC, OPENAI, GEMINI = VENDORS["anthropic"], VENDORS["openai"], VENDORS["gemini"]
