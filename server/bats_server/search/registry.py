"""The providers by name. With no `--search`, the first whose key is set is used."""

from importlib import import_module

from bats_server.search.provider import Provider

CORPUS = "corpus"
WEB_PROVIDERS = (
    "serper",
    "brave",
    "tavily",
    "searxng",
    "ddgs",
)
SEARCH_NAMES = (*WEB_PROVIDERS, CORPUS)


def web_provider(name: str) -> Provider:
    provider: Provider = import_module(f"bats_server.search.{name}").PROVIDER
    return provider
