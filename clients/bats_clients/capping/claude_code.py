"""Claude Code. An address in its settings outranks the environment, and `--settings` outranks both."""

import json
import os
from pathlib import Path
from typing import Any

from bats_clients.capping.host_files import read_json
from bats_clients.capping.launch import Launch
from bats_server.face.errors import ConfigError
from bats_server.face.gateway import ANTHROPIC, Route, checked_address, object_in

_ADDRESS = ANTHROPIC.variables[0]
_OTHER_CLOUDS = ("CLAUDE_CODE_USE_BEDROCK", "CLAUDE_CODE_USE_VERTEX", "CLAUDE_CODE_USE_FOUNDRY")


def prepare(launch: Launch, program_at: int) -> None:
    # Of several `--settings` only the last counts, so ours takes in the user's.
    given = [_read_option(value) for value in launch.take_out("--settings")[-1:]]
    in_force = dict(os.environ)
    for settings in (*map(read_json, _settings_files(launch)), *given):
        in_force |= object_in(settings, "env")
    source = _ADDRESS if in_force.get(_ADDRESS) == os.environ.get(_ADDRESS) else "Claude Code's settings"
    address = in_force.get(_ADDRESS) and checked_address(
        in_force[_ADDRESS], f"{_ADDRESS} in Claude Code's settings"
    )
    url = launch.environment[_ADDRESS] = launch.add_route(
        ANTHROPIC.name, Route(ANTHROPIC, address or "", source)
    )
    launch.left_alone = [each for each in launch.left_alone if each.variable != _ADDRESS]
    for switch in _OTHER_CLOUDS:
        if str(in_force.get(switch, "")).lower() in ("1", "true"):
            launch.warnings.append(f"{switch} is set, so Claude Code's requests will NOT be capped.")
    own = given[0] if given else {}
    ours = {_ADDRESS: url, "CLAUDE_CODE_GATEWAY_HINT_HEADERS": "1"}
    file = launch.folder / "claude-settings.json"
    file.write_text(json.dumps({**own, "env": object_in(own, "env") | ours}), encoding="utf-8")
    launch.add_options(program_at, ["--settings", str(file)])


def _settings_files(launch: Launch) -> list[Path]:
    """From the weakest to the strongest."""
    user_folder = Path(os.environ.get("CLAUDE_CONFIG_DIR") or Path.home() / ".claude")
    files = {
        "user": user_folder / "settings.json",
        "project": Path(".claude/settings.json"),
        "local": Path(".claude/settings.local.json"),
    }
    chosen = launch.values_of("--setting-sources")
    return [file for source, file in files.items() if not chosen or source in chosen[-1]]


def _read_option(value: str) -> dict[str, Any]:
    if not value.lstrip().startswith("{"):
        if not Path(value).is_file():
            raise ConfigError(f"Claude Code's --settings: {value!r} does not exist; check the path")
        return read_json(Path(value))
    try:
        return dict(json.loads(value))
    except ValueError as error:
        raise ConfigError(f"Claude Code's --settings is not valid JSON ({error})") from None
