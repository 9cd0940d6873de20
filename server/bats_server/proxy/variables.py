"""The `${variables}` that hosts expand in their lists of servers."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bats_server.errors.redaction import keep_secret

_VARIABLE = re.compile(r"\$\{(?:(env|input|workspaceFolder):(?!-))?([\w./-]+?)(?::-([^}]*))?\}")
_EDITORS_FOLDERS = (".vscode", ".cursor")


@dataclass(frozen=True)
class Variables:
    """What the variables in one file of servers expand to."""

    workspace: Path
    starts_in_the_workspace: bool
    input_defaults: dict[str, str]

    @classmethod
    def for_file(cls, path: Path, inputs: list[dict[str, Any]]) -> "Variables":
        folder = path.absolute().parent
        is_an_editors = folder.name in _EDITORS_FOLDERS and folder.parent != Path.home()
        defaults = {str(each.get("id")): str(each["default"]) for each in inputs if "default" in each}
        return cls(folder.parent if is_an_editors else folder, is_an_editors, defaults)

    def expanded(self, value: Any) -> Any:
        """Return a JSON value with its variables expanded and its null fields dropped.

        Raise `ValueError` for a value that the editor would have asked its user for.
        """
        if isinstance(value, dict):
            return {key: self.expanded(item) for key, item in value.items() if item is not None}
        if isinstance(value, list):
            return [self.expanded(item) for item in value]
        return _VARIABLE.sub(self._value_of, value) if isinstance(value, str) else value

    def _value_of(self, variable: re.Match[str]) -> str:
        kind, name, default = variable.groups()
        if kind == "input":
            return self._input(name)
        if kind == "workspaceFolder":
            return str(self.workspace.parent / name)
        if kind == "env":
            return os.environ.get(name, default or "")
        known = {
            **os.environ,
            **dict.fromkeys(("workspaceFolder", "workspaceRoot"), str(self.workspace)),
            **dict.fromkeys(("pathSeparator", "/"), os.sep),
            "workspaceFolderBasename": self.workspace.name,
            "userHome": str(Path.home()),
            "cwd": str(Path.cwd()),
        }
        # One that nobody knows may be meant for the server's own shell.
        return known.get(name, variable[0] if default is None else default)

    def _input(self, name: str) -> str:
        variable = "BATS_INPUT_" + re.sub(r"\W", "_", name).upper()
        if variable in os.environ:
            return keep_secret(os.environ[variable])
        if name not in self.input_defaults:
            raise ValueError(f"only the editor can ask for ${{input:{name}}}; set {variable} instead")
        return self.input_defaults[name]
