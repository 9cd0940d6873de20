"""Where each host keeps its servers."""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

NAME = "bats"
"""The name of our entry."""
_STORE_PACKAGE = "Packages/Claude_pzs8sxrjxfjjc/LocalCache/Roaming/Claude"


@dataclass(frozen=True)
class HostApp:
    """An app that hosts MCP servers: where its config files are, and what to do after an install."""

    user_file: Callable[[], Path]
    project_file: str = ""
    table: str = "mcpServers"
    names_the_type: bool = False
    usual_scope: str = "user"
    next_step: str = field(kw_only=True)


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
    """Return Claude Desktop's config file. The Microsoft Store's build reads a copy of its own."""
    store = _folder("LOCALAPPDATA", "AppData/Local") / _STORE_PACKAGE
    return (
        store if sys.platform == "win32" and store.is_dir() else _app_settings() / "Claude"
    ) / "claude_desktop_config.json"


HOSTS = {
    "claude-desktop": HostApp(
        _claude_desktop,
        next_step="Quit and restart Claude Desktop. Then ask it to search, or pick the `research` prompt.",
    ),
    "claude-code": HostApp(
        lambda: _folder("CLAUDE_CONFIG_DIR") / ".claude.json",
        ".mcp.json",
        names_the_type=True,
        next_step="Restart `claude`, and see it under /mcp. Then try /mcp__bats__research.",
    ),
    "cursor": HostApp(
        lambda: Path.home() / ".cursor/mcp.json",
        ".cursor/mcp.json",
        next_step="Restart Cursor, check that `bats` is on in its MCP settings, and ask the agent to search.",
    ),
    "vscode": HostApp(
        lambda: _app_settings() / "Code/User/mcp.json",
        ".vscode/mcp.json",
        table="servers",
        names_the_type=True,
        usual_scope="project",
        next_step='In VS Code, run "MCP: List Servers" and start `bats`. Then ask the chat agent to search.',
    ),
    "codex": HostApp(
        lambda: _folder("CODEX_HOME", ".codex") / "config.toml",
        ".codex/config.toml",
        table="mcp_servers",
        next_step="Restart `codex`, and see it under /mcp. Then ask it to search with bats.",
    ),
    "gemini-cli": HostApp(
        lambda: _folder("GEMINI_CLI_HOME") / ".gemini/settings.json",
        ".gemini/settings.json",
        next_step="Restart `gemini`, and see it under /mcp. Then try /research.",
    ),
}
