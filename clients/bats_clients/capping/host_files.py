"""Reads a host's own settings. One that cannot be read stops the run, since it may name another provider."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bats_server.documents import jsonc
from bats_server.documents.decoding import read_text
from bats_server.errors import ConfigError


def read_json(path: Path) -> dict[str, Any]:
    return _read(path, jsonc.loads)


def read_toml(path: Path) -> dict[str, Any]:
    return _read(path, tomllib.loads)


def _read(path: Path, parse: Callable[[str], Any]) -> dict[str, Any]:
    """Parse a settings file. One that does not exist gives an empty table."""
    try:
        text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
        table = parse(text) if text.strip() else {}
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError) as error:
        raise ConfigError(f"{path} cannot be read ({error}); mend it or move it aside") from None
    if not isinstance(table, dict):
        raise ConfigError(f"{path} does not hold an object; mend it or move it aside")
    return table
