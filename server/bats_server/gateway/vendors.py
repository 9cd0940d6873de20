"""The three vendors: where each is, how it takes a key, and which of its endpoints cost money."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass

from bats_server.errors import ConfigError
from bats_server.gateway.intercept.hosts import Host
from bats_server.gateway.wires.chat import Chat
from bats_server.gateway.wires.gemini import Gemini, GeminiEmbedding
from bats_server.gateway.wires.interactions import Interactions
from bats_server.gateway.wires.messages import Messages
from bats_server.gateway.wires.openai_extras import CodexSearch, Embedding
from bats_server.gateway.wires.responses import Compaction, Responses
from bats_server.gateway.wires.wire import Wire
from bats_server.settings import values
from bats_server.settings.providers import GEMINI_KEYS

_NAME = r"[\w.\-]+"
_GEMINI_MODELS = r"/v1\w*/models"


@dataclass(frozen=True)
class Vendor:
    name: str
    variables: tuple[str, ...]
    """Those that tell a program where the vendor is. The first is the official SDK's."""
    default_url: str
    key_variables: tuple[str, ...]
    key_header: str
    metered: Mapping[str, type[Wire]]
    """By a pattern for the path of a POST."""
    free: str
    """A pattern for `METHOD path`."""
    free_with_own_key: str
    """These reach what the key's owner has stored, so a team's key is not lent for them."""
    root: str = ""
    """The end of `default_url`, which programs take to be part of the address."""
    version: str = ""
    """The start of its paths, which some programs take to be part of the address instead."""

    def wire_for(self, method: str, path: str) -> type[Wire] | None:
        matching = (wire for pattern, wire in self.metered.items() if re.fullmatch(pattern, path, re.ASCII))
        return next(matching, None) if method == "POST" else None

    def is_an_endpoint(self, method: str, path: str) -> bool:
        """Say whether the path is one of those that are metered, or free for everyone."""
        return bool(self.wire_for(method, path)) or self.is_free(method, path, with_own_key=False)

    def is_free(self, method: str, path: str, *, with_own_key: bool) -> bool:
        climbs = any(segment in (".", "..") for segment in path.split("/"))
        patterns = (self.free, _READING, self.free_with_own_key) if with_own_key else (self.free,)
        return not climbs and any(re.fullmatch(pattern, f"{method} {path}", re.ASCII) for pattern in patterns)

    def address_in_the_environment(self) -> str:
        """Return the address that a variable names, or nothing."""
        for variable in self.variables:
            if given := os.environ.get(variable, "").strip():
                return checked_address(given, variable)
        return ""


_READING = r"(GET|HEAD|OPTIONS|DELETE) .*"

ANTHROPIC = Vendor(
    "anthropic",
    ("ANTHROPIC_BASE_URL", "ANTHROPIC_API_BASE"),
    "https://api.anthropic.com",
    ("ANTHROPIC_API_KEY",),
    "x-api-key",
    {"/v1/messages": Messages},
    rf"POST /v1/messages/count_tokens|GET /v1/models(/{_NAME})?|(GET|HEAD) (/|/api/hello|)",
    r"POST /v1/files|POST /v1/messages/batches/\w+/cancel",
    version="/v1",
)
OPENAI = Vendor(
    "openai",
    ("OPENAI_BASE_URL", "OPENAI_API_BASE"),
    "https://api.openai.com/v1",
    ("OPENAI_API_KEY",),
    "authorization",
    {
        "/chat/completions": Chat,
        "/responses": Responses,
        "/responses/compact": Compaction,
        "/embeddings": Embedding,
        "/alpha/search": CodexSearch,
    },
    rf"POST /responses/input_tokens|POST /moderations|GET /models(/{_NAME})?",
    r"POST /(files|uploads|conversations)(/[\w/]+)?|POST /(responses|batches)/\w+/cancel",
    root="/v1",
)
GEMINI = Vendor(
    "gemini",
    ("GOOGLE_GEMINI_BASE_URL",),
    "https://generativelanguage.googleapis.com",
    GEMINI_KEYS,
    "x-goog-api-key",
    {
        rf"{_GEMINI_MODELS}/{_NAME}:(generateContent|streamGenerateContent)": Gemini,
        rf"{_GEMINI_MODELS}/{_NAME}:(embedContent|batchEmbedContents)": GeminiEmbedding,
        r"/v1\w*/interactions": Interactions,
    },
    rf"POST {_GEMINI_MODELS}/{_NAME}:countTokens|GET {_GEMINI_MODELS}(/{_NAME})?",
    rf"POST /upload/v1\w*/files|POST /v1\w*/interactions/{_NAME}/cancel",
    version="/v1beta",
)
VENDORS = {vendor.name: vendor for vendor in (ANTHROPIC, OPENAI, GEMINI)}


def checked_address(given: object, origin: str) -> str:
    try:
        Host.parse(address := values.url(given).rstrip("/"))
        return address
    except ValueError as error:
        raise ConfigError(f"{origin}: {error}") from None
