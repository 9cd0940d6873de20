"""Gemini CLI. It takes the address only with an API key, and only once its settings have chosen one."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from bats_clients.capping.host_files import read_json
from bats_clients.capping.launch import Launch
from bats_clients.persistence.files import write_atomically
from bats_server.face.gateway import object_in

_API_KEY = "gemini-api-key"
_HOME_VARIABLE = "GEMINI_CLI_HOME"
_OTHER_LOGINS = ("GOOGLE_GENAI_USE_GCA", "GOOGLE_GENAI_USE_VERTEXAI")


def prepare(launch: Launch, program_at: int) -> None:
    folder = Path(os.environ.get(_HOME_VARIABLE) or Path.home()) / ".gemini"
    settings = read_json(folder / "settings.json")
    login = (
        _login_in(read_json(Path(".gemini/settings.json")))
        or _login_in(settings)
        or next((name for name in _OTHER_LOGINS if os.environ.get(name) == "true"), None)
    )
    if login is None:
        launch.environment[_HOME_VARIABLE] = str(_stand_in(launch.home / "gemini-cli", folder, settings))
    elif login != _API_KEY:
        launch.warnings.append(
            f"Gemini CLI logs in with {login}, so it will NOT be capped. That needs an API key."
        )


def _login_in(settings: dict[str, Any]) -> object:
    return object_in(object_in(settings, "security"), "auth").get("selectedType")


def _stand_in(home: Path, real_folder: Path, settings: dict[str, Any]) -> Path:
    """A home with the user's settings and the key chosen, and links to all else. It lasts, for `--resume`."""
    folder = home / ".gemini"
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    for entry in real_folder.glob("*"):
        if entry.name != "settings.json":
            with suppress(OSError):  # It is there from an earlier run.
                (folder / entry.name).symlink_to(entry)
    security = object_in(settings, "security")
    chosen = {**security, "auth": {**object_in(security, "auth"), "selectedType": _API_KEY}}
    write_atomically(folder / "settings.json", json.dumps({**settings, "security": chosen}).encode())
    return home
