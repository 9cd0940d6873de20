"""Where each host keeps its servers."""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

_STORE_PACKAGE = "Packages/Claude_pzs8sxrjxfjjc/LocalCache/Roaming/Claude"


@dataclass(frozen=True)
class Host:
    user_file: Callable[[], Path]
    project_file: str = ""
    table: str = "mcpServers"
    names_the_type: bool = False
    usual_scope: str = "user"


def _folder(variable: str, under_home: str = "") -> Path:
    return Path(os.environ.get(variable) or Path.home() / under_home)


def _app_settings() -> Path:
    if sys.platform == "darwin":
        return Path.home() / "Library/Application Support"
    return (
        _folder("APPDATA", "AppData/Roaming")
        if sys.platform == "win32"
        else _folder("XDG_CONFIG_HOME", ".config")
    )


def _claude_desktop() -> Path:
    """The Microsoft Store's build reads a copy of its own."""
    store = _folder("LOCALAPPDATA", "AppData/Local") / _STORE_PACKAGE
    return (
        store if sys.platform == "win32" and store.is_dir() else _app_settings() / "Claude"
    ) / "claude_desktop_config.json"


HOSTS = {
    "claude-desktop": Host(_claude_desktop),
    "claude-code": Host(
        lambda: _folder("CLAUDE_CONFIG_DIR") / ".claude.json", ".mcp.json", names_the_type=True
    ),
    "cursor": Host(lambda: Path.home() / ".cursor/mcp.json", ".cursor/mcp.json"),
    "vscode": Host(
        lambda: _app_settings() / "Code/User/mcp.json", ".vscode/mcp.json", "servers", True, "project"
    ),
    "codex": Host(
        lambda: _folder("CODEX_HOME", ".codex") / "config.toml", ".codex/config.toml", "mcp_servers"
    ),
    "gemini-cli": Host(lambda: _folder("GEMINI_CLI_HOME") / ".gemini/settings.json", ".gemini/settings.json"),
}
