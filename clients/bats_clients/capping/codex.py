"""Codex. It ignores OPENAI_BASE_URL, and hands its MCP servers only the variables that it is told to."""

import hashlib
import json
import os
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bats_clients.capping.host_files import read_toml
from bats_clients.capping.launch import Launch, is_interactive, screen_hook
from bats_policies.loose_json import object_in
from bats_server.gateway.routing import Route
from bats_server.gateway.vendors import checked_address
from bats_server.settings.parent_run import RUN_VARIABLE
from bats_server.settings.vendors import OPENAI

PROGRAMS = ("codex",)
CHORES = ("apply", "completion", "doctor", "features", "help", "login", "logout", "mcp", "plugin", "update")
_CONFIG = ("-c", "--config")
_DEFAULT_MODEL = "gpt-6.3-astra"
_HOOK_SECONDS = 10
_HOOK_KEY = f"{os.path.abspath('/<session-flags>/config.toml')}:stop:0:0"  # noqa: PTH100
_OUR_PROGRAMS = ("bats_clients", "bats-mcp")


def prepare(launch: Launch, program_at: int) -> None:
    config = _config_in_force(launch)
    provider = config.get("model_provider", "openai")
    if provider == "openai":
        key, address = "openai_base_url", config.get("openai_base_url")
    else:
        key = f"model_providers.{provider}.base_url"
        address = object_in(object_in(config, "model_providers"), provider).get("base_url")
    if "--oss" in launch.command or (provider != "openai" and not address):
        launch.warnings.append("Codex uses a provider whose address is built in, so it will NOT be capped.")
        return
    route = Route(
        OPENAI, checked_address(address, f"{key} in Codex's config") if address else "", "Codex's config"
    )
    overrides: dict[str, object] = {
        key: launch.add_route("codex", route),
        "features.enable_request_compression": False,
    }
    for server in _our_servers(config):
        overrides[f"mcp_servers.{server}.env.{RUN_VARIABLE}"] = str(launch.parent_run)
    options = [word for name, value in overrides.items() for word in ("-c", f"{name}={json.dumps(value)}")]
    if is_interactive() and not _runs_headless(launch.command) and not _has_own_hooks(launch):
        options += _hook_options()
        launch.shows_landings = True
    launch.add_options(program_at, options, after=_CONFIG)


def likely_models() -> list[str]:
    return [f"openai:{read_toml(_own_folder() / 'config.toml').get('model', _DEFAULT_MODEL)}"]


def resume_arguments(conversation: str) -> list[str]:
    return ["resume", conversation or "--last"]


def _runs_headless(command: Sequence[str]) -> bool:
    return not {"exec", "e", "review"}.isdisjoint(command)


def _has_own_hooks(launch: Launch) -> bool:
    """Tell whether the command line sets hooks, which ours would replace. Those in files stay beside ours."""
    return any("hooks" in _as_a_table(override) for override in launch.values_of(*_CONFIG))


def _hook_options() -> list[str]:
    """Return the options that add our hook and trust only it, by the hash of its settings."""
    command = screen_hook("conversation")
    handler = {"type": "command", "command": command, "timeout": _HOOK_SECONDS, "async": False}
    identity = {"event_name": "stop", "hooks": [handler]}
    canonical = json.dumps(identity, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    trusted = f"sha256:{hashlib.sha256(canonical.encode()).hexdigest()}"
    hook = f'{{type="command",command={json.dumps(command, ensure_ascii=False)},timeout={_HOOK_SECONDS}}}'
    return [
        *("-c", f"hooks.Stop=[{{hooks=[{hook}]}}]"),
        *("-c", f'hooks.state={{{json.dumps(_HOOK_KEY)}={{trusted_hash="{trusted}"}}}}'),
    ]


def _own_folder() -> Path:
    return Path(os.environ.get("CODEX_HOME") or Path.home() / ".codex")


def _config_in_force(launch: Launch) -> dict[str, Any]:
    folder = _own_folder()
    config = {} if "--ignore-user-config" in launch.command else read_toml(folder / "config.toml")
    profiles = [config.get("profile"), *launch.values_of("-p", "--profile")]
    if profile := profiles[-1]:
        config = _merged(config, object_in(object_in(config, "profiles"), profile))
        config = _merged(config, read_toml(folder / f"{profile}.config.toml"))
    for override in launch.values_of(*_CONFIG):
        config = _merged(config, _as_a_table(override))
    return config


def _our_servers(config: dict[str, Any]) -> list[str]:
    """Return the names of the MCP servers that run our program.

    A project's servers are left out, since Codex reads them only if it trusts the project.
    """
    servers = object_in(config, "mcp_servers")
    commands = {name: [object_in(servers, name).get(key) for key in ("command", "args")] for name in servers}
    return [name for name, command in commands.items() if any(ours in str(command) for ours in _OUR_PROGRAMS)]


def _as_a_table(override: str) -> dict[str, Any]:
    """Parse a `-c` override into nested tables. A value that is not TOML is a string, as in Codex."""
    path, _, text = override.partition("=")
    value: Any = text.strip().strip("\"'")
    with suppress(tomllib.TOMLDecodeError):
        value = tomllib.loads(f"value = {text}")["value"]
    for key in reversed(path.strip().split(".")):
        value = {key: value}
    return dict(value)


def _merged(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    tables = {
        key: _merged(object_in(under, key), value) for key, value in over.items() if isinstance(value, dict)
    }
    return {**under, **over, **tables}
