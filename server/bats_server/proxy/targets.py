"""The servers to stand in front of: a command, a URL, or an `mcpServers` file."""

import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import AliasChoices, BaseModel, ConfigDict, Field, ValidationError

from bats_server import jsonc
from bats_server.documents.decoding import read_text
from bats_server.errors import ConfigError, describe_invalid
from bats_server.redaction import keep_secret
from bats_server.settings.values import url

_VARIABLE = re.compile(r"\$\{(?:env:)?(\w+)(?::-([^}]*))?\}")


class Target(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True, frozen=True)

    name: str
    command: str = ""
    args: list[str] = []
    env: dict[str, str] = {}
    cwd: str | None = None
    url: str = Field(default="", validation_alias=AliasChoices("url", "httpUrl", "serverUrl"))
    headers: dict[str, str] = {}
    type: str = ""

    def checked(self) -> "Target":
        for value in self.headers.values():
            keep_secret(value.removeprefix("Bearer "))
        if self.url:
            try:
                url(self.url)
            except ValueError as error:
                raise ConfigError(f"{self.name}: {error}") from None
        elif not self.command:
            raise ConfigError(f'the server {self.name!r} has no "command" and no "url"; give it one')
        elif not self.cwd and not shutil.which(self.command, path=self.env.get("PATH")):
            raise ConfigError(f"the command {self.command!r} was not found; give its full path")
        return self


def read_targets(path: Path) -> list[Target]:
    try:
        document = jsonc.loads(read_text(path))
        tables = {key.lower(): value for key, value in document.items()}
        entries = tables.get("mcpservers") or tables.get("servers") or {}
        targets = [
            Target.model_validate({**_expanded(entry), "name": name})
            for name, entry in entries.items()
            # A host's own file may list this very proxy, which would start itself without end.
            if not entry.get("disabled")
            and not {"proxy", "--servers"} <= set(map(str, entry.get("args") or ()))
        ]
    except OSError as error:
        raise ConfigError(f"--servers: {path} cannot be read ({error.strerror}); check the path") from None
    except (ValueError, AttributeError, TypeError) as error:
        problem = describe_invalid(error) if isinstance(error, ValidationError) else str(error)
        raise ConfigError(
            f'{path} cannot be used ({problem}); write {{"mcpServers": {{"NAME": {{…}}}}}}'
        ) from None
    if not targets:
        raise ConfigError(f'{path} lists no servers; put them under "mcpServers"')
    return [target.checked() for target in targets]


def _expanded(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _expanded(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_expanded(item) for item in value]
    if isinstance(value, str):
        return _VARIABLE.sub(lambda m: os.environ.get(m[1], m[0] if m[2] is None else m[2]), value)
    return value
