"""The entry that starts our server. Hosts pass on little of the environment, so it carries its own."""

import os
from collections.abc import Mapping
from typing import Any

from bats_clients.hosts.registry import HostApp
from bats_clients.processes.launch import COMMAND, Flags, as_arguments
from bats_server.mcp_server.environment import addresses_in_use
from bats_server.settings import Settings
from bats_server.settings.fields import HTTP_SETTINGS, SERVER_SETTINGS

STDIO_SETTINGS = tuple(name for name in SERVER_SETTINGS if name not in (*HTTP_SETTINGS, "gateway"))


def server_entry(host: HostApp, settings: Settings, flags: Flags, keys: Mapping[str, str]) -> dict[str, Any]:
    arguments = [*COMMAND[1:], "serve", *as_arguments(flags)]
    env = addresses_in_use(settings)
    # A host may not pass on the variable that moved the home, and the ledger must not move with that.
    if any(map(os.environ.get, ("BATS_HOME", "XDG_DATA_HOME"))):
        env["BATS_HOME"] = str(settings.home)
    kind = {"type": "stdio"} if host.names_the_type else {}
    return {**kind, "command": COMMAND[0], "args": arguments, "env": env | dict(keys)}


def merged(old: object, new: dict[str, Any]) -> dict[str, Any]:
    """Return the new entry with what a person added to the old one: keys, timeouts, approvals."""
    if not isinstance(old, dict) or "command" not in old:
        return new
    earlier = old["env"] if isinstance(old.get("env"), dict) else {}
    return old | new | {"env": earlier | new["env"]}
