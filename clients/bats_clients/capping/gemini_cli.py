"""Gemini CLI. It takes the address only with an API key, and only once its settings have chosen one.

It has no option that adds a setting or a hook for one run, so it is given a stand-in home.
"""

import json
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from bats_clients.capping.host_files import read_json
from bats_clients.capping.launch import Launch, is_interactive, screen_hook
from bats_clients.persistence.files import write_atomically
from bats_policies.loose_json import object_in
from bats_server import __version__

PROGRAMS = ("gemini", "gemini-cli")
CHORES = ("extension", "extensions", "hook", "hooks", "mcp", "skill", "skills")
_API_KEY = "gemini-api-key"
_EXTENSION = "bats-mcp-run"
_DEFAULT_MODEL = "gemini-3.1-pro-preview"
_READ_FROM_THE_HOME = (".env", ".agents")
_HOME_VARIABLE = "GEMINI_CLI_HOME"
_OTHER_LOGINS = ("GOOGLE_GENAI_USE_GCA", "GOOGLE_GENAI_USE_VERTEXAI")


def prepare(launch: Launch, program_at: int) -> None:
    settings = read_json(_own_folder() / "settings.json")
    login = (
        _login_in(read_json(Path(".gemini/settings.json")))
        or _login_in(settings)
        or next((name for name in _OTHER_LOGINS if os.environ.get(name) == "true"), None)
    )
    if login not in (None, _API_KEY):
        launch.warnings.append(
            f"Gemini CLI logs in with {login}, so it will NOT be capped. That needs an API key."
        )
        return
    launch.shows_landings = is_interactive() and not launch.has_option("-p", "--prompt")
    if login is None:  # Its home has to last, for `--resume`.
        _write_json(launch.home / "gemini-cli/.gemini/settings.json", _with_the_key_chosen(settings))
        _use_a_stand_in(launch, launch.home / "gemini-cli")
    elif launch.shows_landings:
        _use_a_stand_in(launch, launch.folder / "gemini-cli")
        launch.at_exit.callback(_hand_back, launch.folder / "gemini-cli/.gemini", _own_folder())


def likely_models() -> list[str]:
    named = object_in(read_json(_own_folder() / "settings.json"), "model").get("name")
    chosen = str(os.environ.get("GEMINI_MODEL") or named)
    return [f"gemini:{chosen if chosen.startswith('gemini-') else _DEFAULT_MODEL}"]


def resume_arguments(conversation: str) -> list[str]:
    return ["--resume", conversation or "latest"]


def _own_folder() -> Path:
    return Path(os.environ.get(_HOME_VARIABLE) or Path.home()) / ".gemini"


def _login_in(settings: dict[str, Any]) -> object:
    return object_in(object_in(settings, "security"), "auth").get("selectedType")


def _with_the_key_chosen(settings: dict[str, Any]) -> dict[str, Any]:
    security = object_in(settings, "security")
    chosen = {**security, "auth": {**object_in(security, "auth"), "selectedType": _API_KEY}}
    return {**settings, "security": chosen}


def _use_a_stand_in(launch: Launch, home: Path) -> None:
    """Give Gemini CLI a home that has our hook among its extensions, and links to all else."""
    folder, real = home / ".gemini", _own_folder()
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    if (extensions := folder / "extensions").is_symlink():  # An earlier release linked the whole folder.
        extensions.unlink()
    hook = {"type": "command", "name": _EXTENSION, "command": screen_hook("unseen_conversation")}
    _write_json(
        extensions / _EXTENSION / "gemini-extension.json", {"name": _EXTENSION, "version": __version__}
    )
    _write_json(extensions / _EXTENSION / "hooks/hooks.json", {"hooks": {"AfterAgent": [{"hooks": [hook]}]}})
    _link(extensions, real.glob("extensions/*"))
    _link(home, (path for name in _READ_FROM_THE_HOME if (path := real.parent / name).exists()))
    _link(folder, real.glob("*"))
    launch.environment[_HOME_VARIABLE] = str(home)


def _hand_back(stand_in: Path, real: Path) -> None:
    """Move what Gemini CLI itself has made or replaced to where it would have put it."""
    for made in (*stand_in.glob("*"), *stand_in.glob("extensions/*")):
        target = real / made.relative_to(stand_in)
        if not (made.is_symlink() or made.name in ("extensions", _EXTENSION)):
            with suppress(OSError):
                target.parent.mkdir(parents=True, exist_ok=True)
                if made.is_dir():
                    shutil.copytree(made, target, symlinks=True, dirs_exist_ok=True)
                else:
                    shutil.copy2(made, target)


def _link(folder: Path, targets: Iterable[Path]) -> None:
    for target in targets:
        with suppress(OSError):  # It is ours, or there from an earlier run.
            (folder / target.name).symlink_to(target)


def _write_json(path: Path, value: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(value).encode())
