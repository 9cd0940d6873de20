"""The providers by name, and which model plays which role."""

from bats_server.errors import suggestion
from bats_server.redaction import read_key

PROVIDERS = {
    "gemini": "bats_server.models.gemini",
    "anthropic": "bats_server.models.anthropic",
    "openai": "bats_server.models.openai",
    "ollama": "bats_server.models.openai",
}
NO_MODEL = "none"
DEFAULT_MODEL = "gemini:gemini-3.8-flash"
GEMINI_KEYS = ("GOOGLE_API_KEY", "GEMINI_API_KEY")


def parse_model(value: object) -> str:
    text = str(value).strip()
    if text.lower() in (NO_MODEL, "off"):
        return NO_MODEL
    provider, _, model_id = text.partition(":")
    if not model_id or not model_id.isprintable():
        raise ValueError(f"{text!r} is not PROVIDER:ID; write one like {DEFAULT_MODEL}, or {NO_MODEL}")
    if provider.lower() not in PROVIDERS:
        raise ValueError(f"{provider!r} is not a model provider; {suggestion(provider.lower(), PROVIDERS)}")
    return f"{provider.lower()}:{model_id.removeprefix('models/')}"


def default_model() -> str:
    """Anthropic and OpenAI keys never choose a model: hosts pass their own down."""
    return DEFAULT_MODEL if read_key(*GEMINI_KEYS) else NO_MODEL
