"""The entry that starts our server. Hosts pass on little of the environment, so it carries its own."""

import os
import re
from collections.abc import Mapping
from typing import Any

from bats_clients.hosts.registry import Host
from bats_clients.launch import COMMAND, Flags, as_arguments, portable
from bats_server.browse.readers import READERS
from bats_server.models.registry import GEMINI_KEYS
from bats_server.search.registry import WEB_PROVIDERS, web_provider
from bats_server.search.searcher import chosen_providers
from bats_server.settings import Settings
from bats_server.settings.fields import HTTP_SETTINGS, SERVER_SETTINGS

NAME = "bats"
_MODEL_KEYS = {
    "gemini": GEMINI_KEYS,
    "anthropic": ("ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN"),
    "openai": ("OPENAI_API_KEY",),
}
_MODEL_VARIABLES = {
    "gemini": "GOOGLE_(GENAI_|CLOUD_|GEMINI_BASE_URL|VERTEX_BASE_URL|APPLICATION_CREDENTIALS).*",
    "anthropic": "ANTHROPIC_BASE_URL",
    "openai": "OPENAI_BASE_URL",
    "ollama": "OLLAMA_HOST",
}
STDIO_SETTINGS = tuple(name for name in SERVER_SETTINGS if name not in (*HTTP_SETTINGS, "gateway"))


def keys_in_use(settings: Settings) -> dict[str, str]:
    """Only those of the providers that these settings use."""
    services = [web_provider(name).service for name in chosen_providers(settings) if name in WEB_PROVIDERS]
    services += [READERS[name].service for name in settings.reader if name in READERS]
    names = [service.key_variable for service in services]
    names += [name for provider in _model_providers(settings) for name in _MODEL_KEYS.get(provider, ())]
    names += ["PGPASSWORD"] * ("://" in settings.ledger_location)
    return {name: os.environ[name] for name in names if os.environ.get(name)}


def flags_from_variables() -> Flags:
    return portable(
        {name: os.environ.get(f"BATS_{name.upper()}", "").strip() or None for name in STDIO_SETTINGS}
    )


def server_entry(host: Host, settings: Settings, flags: Flags, keys: Mapping[str, str]) -> dict[str, Any]:
    arguments = [*COMMAND[1:], "serve", *as_arguments(flags)]
    patterns = [r"BATS_\w+_BASE_URL", *filter(None, map(_MODEL_VARIABLES.get, _model_providers(settings)))]
    env = {name: value for name, value in os.environ.items() if re.fullmatch("|".join(patterns), name)}
    # A host may not pass on the variable that moved the home, and the ledger must not move with that.
    if any(map(os.environ.get, ("BATS_HOME", "XDG_DATA_HOME"))):
        env["BATS_HOME"] = str(settings.home)
    kind = {"type": "stdio"} if host.names_the_type else {}
    return {**kind, "command": COMMAND[0], "args": arguments, "env": env | dict(keys)}


def merged(old: object, new: dict[str, Any]) -> dict[str, Any]:
    """What a person added to an earlier entry stays: keys, timeouts, approvals."""
    if not isinstance(old, dict) or "command" not in old:
        return new
    earlier = old["env"] if isinstance(old.get("env"), dict) else {}
    return old | new | {"env": earlier | new["env"]}


def _model_providers(settings: Settings) -> list[str]:
    return sorted(
        {settings.model_of(role).partition(":")[0] for role in ("plan", "verify", "judge", "reader")}
    )
