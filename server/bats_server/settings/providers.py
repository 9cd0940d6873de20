"""Every provider by name. Each is a module of its floor, which is imported only when it is used."""

from typing import NamedTuple

from bats_server.errors import suggestion
from bats_server.errors.redaction import read_key

CORPUS, DIRECT = "corpus", "direct"
WEB_PROVIDERS = (
    "serper",
    "brave",
    "tavily",
    "searxng",
    "ddgs",
)
"""Modules of `search`. With no `--search`, the first whose key is set is used."""
SEARCH_NAMES = (*WEB_PROVIDERS, CORPUS)
READER_NAMES = (DIRECT, "jina", "crawl4ai")

GEMINI_KEYS = ("GOOGLE_API_KEY", "GEMINI_API_KEY")
ANTHROPIC_KEYS = ("ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN")
OPENAI_KEYS = ("OPENAI_API_KEY",)


class ModelProvider(NamedTuple):
    module: str
    """Of `models`."""
    keys: tuple[str, ...]
    other_variables: str
    """A pattern for those that its SDK reads."""


PROVIDERS = {
    "gemini": ModelProvider(
        "gemini",
        GEMINI_KEYS,
        "GOOGLE_(GENAI_|CLOUD_|GEMINI_BASE_URL|VERTEX_BASE_URL|APPLICATION_CREDENTIALS).*",
    ),
    "anthropic": ModelProvider("anthropic", ANTHROPIC_KEYS, "ANTHROPIC_BASE_URL"),
    "openai": ModelProvider("openai", OPENAI_KEYS, "OPENAI_BASE_URL"),
    "ollama": ModelProvider("openai", (), "OLLAMA_HOST"),
}
NO_MODEL = "none"
DEFAULT_MODEL = "gemini:gemini-3.8-flash"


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
