"""A host's config file. Only our entry in it ever changes."""

import codecs
import itertools
import json
import tomllib
from pathlib import Path
from typing import Any

import tomlkit

from bats_clients.hosts.json_edits import with_member
from bats_clients.hosts.registry import NAME
from bats_clients.persistence.files import write_atomically
from bats_server.documents import jsonc
from bats_server.errors import BatsError, clip

_BOMS = {codecs.BOM_UTF8: "utf-8", codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def snippet(path: Path, table: str, entry: dict[str, Any]) -> str:
    document = {table: {NAME: entry}}
    return tomlkit.dumps(document) if path.suffix == ".toml" else json.dumps(document, indent=2)


class ConfigFile:
    """A host's JSON or TOML file, with our `entry` in it or None."""

    def __init__(self, path: Path, table: str) -> None:
        self._path, self._table, self._is_toml = path, table, path.suffix == ".toml"
        try:
            self._original = path.read_bytes() if path.exists() else b""
            self._bom = next((mark for mark in _BOMS if self._original.startswith(mark)), b"")
            # Bytes of a legacy code page are carried through as they are.
            self._codec = _BOMS.get(self._bom, "utf-8"), "surrogateescape"
            self._text = self._original[len(self._bom) :].decode(*self._codec)
            if not self._is_toml and not jsonc.without_comments(self._text).strip():
                self._text = f"{self._text.rstrip()}\n{{}}\n".lstrip()
            self.entry, self._rest = self._split(self._text)
        except (OSError, ValueError) as error:
            raise self._left_alone(getattr(error, "strerror", None) or str(error)) from None

    def write(self, entry: dict[str, Any] | None, *, private: bool = False) -> Path | None:
        """Write our entry, or remove it if `entry` is None. Return the backup, if there was a file before."""
        try:
            text = (
                self._as_toml(entry) if self._is_toml else with_member(self._text, self._table, NAME, entry)
            )
            if self._split(text) != (entry, self._rest):
                raise ValueError("the entry cannot be changed without changing more")
        except ValueError as error:
            raise self._left_alone(str(error)) from None
        backup = None
        if self._original:
            names = (
                self._path.with_name(f"{self._path.name}{f'.{n}' if n else ''}.bak")
                for n in itertools.count()
            )
            write_atomically(backup := next(name for name in names if not name.exists()), self._original)
        write_atomically(self._path, self._bom + text.encode(*self._codec), private=private)
        return backup

    def _as_toml(self, entry: dict[str, Any] | None) -> str:
        document: Any = tomlkit.parse(self._text)
        if entry is None:
            del document[self._table][NAME]
        else:
            document.setdefault(self._table, tomlkit.table(is_super_table=True))[NAME] = entry
        text = tomlkit.dumps(document)
        return text.replace("\r\n", "\n").replace("\n", "\r\n") if "\r\n" in self._text else text

    def _split(self, text: str) -> tuple[object, dict[str, Any]]:
        """Return our entry, and everything else."""
        document = tomllib.loads(text) if self._is_toml else jsonc.loads(text)
        if not isinstance(document, dict) or not isinstance(servers := document.get(self._table) or {}, dict):
            raise ValueError(f"it has no place for a table of {self._table}")
        return servers.pop(NAME, None), document | {self._table: servers}

    def _left_alone(self, problem: str) -> BatsError:
        return BatsError(
            f"{self._path} is left as it is ({clip(problem, 200)}); repair it, or paste in what --print shows"
        )
