"""Our plugin for Claude Code: its files, and the config from which it starts a gateway."""

import json
import os
import re
import shutil
import subprocess
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from pydantic import BaseModel

from bats_clients.capping.defaults import RUN_BUDGET
from bats_clients.persistence.files import read_versioned, write_atomically
from bats_clients.processes.launch import COMMAND, Flags, as_given
from bats_server import __version__
from bats_server.errors import BatsError, clip
from bats_server.settings import Settings, load_settings

NAME = "bats-mcp"
CONFIG_VARIABLE = "BATS_MCP_PLUGIN"
ROUTE_VARIABLE = "BATS_MCP_ROUTE"
"""Holds a gateway's address and then its upstream, so that it is never taken for a provider."""
OLDEST_CLAUDE_CODE = "2.1.336"
"""The first version in which a plugin can keep a process open."""
_CONFIG_VERSION = 1
_VALIDATION_SECONDS = 30


class PluginConfig(BaseModel):
    """What the plugin needs to start a gateway. With no session among the flags, each conversation is one."""

    version: int = _CONFIG_VERSION
    command: tuple[str, ...] = COMMAND
    home: Path
    flags: Flags

    @classmethod
    def read(cls, path: Path) -> "PluginConfig":
        return read_versioned(path, cls, _CONFIG_VERSION)

    def write(self, path: Path) -> None:
        write_atomically(path, self.model_dump_json(indent=2).encode(), private=True)

    def settings(self) -> Settings:
        defaults = Settings(home=self.home, budget=RUN_BUDGET)
        return load_settings(as_given(self.flags), defaults, section="run")


def claude_folder() -> Path:
    return Path(os.environ.get("CLAUDE_CONFIG_DIR") or Path.home() / ".claude")


def installed_folder() -> Path:
    """Return where the always-on plugin goes. Claude Code loads it with no entry in its settings."""
    return claude_folder() / "skills" / NAME


def installed_config() -> PluginConfig | None:
    path = installed_folder() / "config.json"
    return PluginConfig.read(path) if path.is_file() else None


def write_plugin(folder: Path) -> None:
    """Write the plugin, unless it is there. Claude Code adds files beside it, and reloads it on a change."""
    if not is_up_to_date(folder):
        for name, content in _contents().items():
            write_atomically(folder / name, content)


def is_up_to_date(folder: Path) -> bool:
    with suppress(OSError):
        return all((folder / name).read_bytes() == content for name, content in _contents().items())
    return False


def _contents() -> dict[str, bytes]:
    manifest = {
        "name": NAME,
        "version": __version__,
        "description": "Shows what is left of a conversation's budget, and asks before it runs out",
        "author": {"name": NAME},
    }
    return {
        ".claude-plugin/plugin.json": json.dumps(manifest, indent=2).encode(),
        "hooks/hooks.json": json.dumps({"modules": ["./register.js"]}).encode(),
        "hooks/register.js": files("bats_clients.hosts").joinpath("plugin/register.js").read_bytes(),
    }


def install(config: PluginConfig) -> None:
    folder = installed_folder()
    config.write(folder / "config.json")
    write_plugin(folder)


def uninstall() -> bool:
    """Remove the always-on plugin, and tell whether there was one."""
    folder = installed_folder()
    if not (folder / "config.json").is_file():
        return False
    try:
        shutil.rmtree(folder)
        if not any(folder.parent.iterdir()) and not folder.parent.is_symlink():
            folder.parent.rmdir()
    except OSError as error:
        raise BatsError(f"{folder} cannot be removed ({error.strerror}); delete it by hand") from None
    return True


def why_it_would_not_load() -> str:
    """Have the Claude Code on the PATH check the plugin, offline. Return the problem, if there is one."""
    with TemporaryDirectory() as folder:
        write_plugin(plugin := Path(folder, NAME))
        try:
            version = re.search(r"\d+\.\d+\.\d+", _ask_claude_code(folder, "--version").stdout)
            if version and [*map(int, version[0].split("."))] < [*map(int, OLDEST_CLAUDE_CODE.split("."))]:
                return f"it needs Claude Code {OLDEST_CLAUDE_CODE}, and this is {version[0]}; update it"
            checked = _ask_claude_code(folder, "plugin", "validate", str(plugin))
        except (OSError, subprocess.TimeoutExpired) as error:
            return f"Claude Code could not check it ({error})"
    return (
        f"Claude Code refuses it: {clip(checked.stdout + checked.stderr, 300)}" if checked.returncode else ""
    )


def _ask_claude_code(scratch: str, *arguments: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [shutil.which("claude") or "claude", *arguments],
        env={**os.environ, "CLAUDE_CONFIG_DIR": scratch},  # It writes its state as it starts.
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=_VALIDATION_SECONDS,
    )
