"""The servers to stand in front of: a command, a URL, or an `mcpServers` file."""

import io
import logging
import shutil
from pathlib import Path
from typing import Any

from pydantic import AliasChoices, BaseModel, ConfigDict, Field, ValidationError, field_validator

from bats_policies.loose_json import lower_keys
from bats_server.documents import jsonc
from bats_server.documents.decoding import read_text
from bats_server.errors import ConfigError, describe_invalid
from bats_server.errors.redaction import keep_secret
from bats_server.proxy.variables import Variables
from bats_server.settings.values import url

logger = logging.getLogger(__name__)


class Target(BaseModel):
    """How to start or reach one upstream server, as an entry of an `mcpServers` file says."""

    model_config = ConfigDict(coerce_numbers_to_str=True, frozen=True)

    name: str
    command: str = ""
    args: list[str] = []
    env: dict[str, str] = {}
    cwd: str | None = None
    url: str = Field(default="", validation_alias=AliasChoices("url", "httpUrl", "serverUrl"))
    headers: dict[str, str] = {}
    type: str = ""

    @field_validator("env", mode="before")
    @classmethod
    def _convert_booleans_to_text(cls, env: Any) -> Any:
        if not isinstance(env, dict):
            return env
        return {name: str(value).lower() if isinstance(value, bool) else value for name, value in env.items()}

    def checked(self) -> "Target":
        """Return the target, or raise `ConfigError`. Its headers' values are redacted from now on."""
        for value in self.headers.values():
            keep_secret(value.removeprefix("Bearer "))
        if self.url:
            try:
                url(self.url)
            except ValueError as error:
                raise ConfigError(f"{self.name}: {error}") from None
        elif not self.command:
            raise ConfigError(f'the server {self.name!r} has no "command" and no "url"; give it one')
        return self

    def check_the_command(self) -> None:
        if self.command and not self.cwd and not shutil.which(self.command, path=self.env.get("PATH")):
            raise ConfigError(f"the command {self.command!r} was not found; give its full path")


def read_targets(path: Path) -> list[Target]:
    """Return the servers that a file lists.

    An entry that cannot be used is reported and left out. If none is left, raise `ConfigError`.
    """
    entries, variables = _read(path)
    targets, problems = [], []
    for name, entry in entries.items():
        try:
            targets.append(_target(name, entry, variables))
        except ConfigError as error:
            problems.append(error)
    if not targets:
        raise (
            problems[0] if problems else ConfigError(f'{path} lists no servers; put them under "mcpServers"')
        )
    for problem in problems:
        logger.warning("%s. The other servers are started without it.", problem)
    return targets


def _read(path: Path) -> tuple[dict[str, Any], Variables]:
    try:
        tables = lower_keys(jsonc.loads(read_text(path)))
        tables = lower_keys(tables.get("mcp") or tables)  # VS Code's settings.json nests them.
        entries = tables.get("mcpservers") or tables.get("servers") or {}
        wanted = {name: entry for name, entry in entries.items() if _is_wanted(entry)}
        return wanted, Variables.for_file(path, tables.get("inputs") or [])
    except OSError as error:
        raise ConfigError(f"--servers: {path} cannot be read ({error.strerror}); check the path") from None
    except (ValueError, AttributeError, TypeError) as error:
        raise ConfigError(
            f'{path} cannot be used ({error}); write {{"mcpServers": {{"NAME": {{…}}}}}}'
        ) from None


def _is_wanted(entry: Any) -> bool:
    """Tell whether an entry is neither disabled nor this very proxy, which would start itself without end."""
    is_this_proxy = {"proxy", "--servers"} <= set(map(str, entry.get("args") or ()))
    return not (entry.get("disabled") or is_this_proxy)


def _target(name: str, entry: dict[str, Any], variables: Variables) -> Target:
    try:
        entry = variables.expanded(entry)
        if env_file := entry.get("envFile"):
            entry["env"] = _read_env_file(variables.workspace / Path(env_file).expanduser()) | entry.get(
                "env", {}
            )
        if variables.starts_in_the_workspace:
            entry["cwd"] = str(variables.workspace / entry.get("cwd", ""))
        return Target.model_validate(entry | {"name": name}).checked()
    except (ValueError, TypeError) as error:
        problem = describe_invalid(error) if isinstance(error, ValidationError) else str(error)
        raise ConfigError(f"the server {name!r} cannot be used: {problem.rstrip('.')}") from None


def _read_env_file(path: Path) -> dict[str, str]:
    from dotenv import dotenv_values

    try:
        values = dotenv_values(stream=io.StringIO(read_text(path)), interpolate=False)
    except OSError as error:
        raise ValueError(f"its envFile {path} cannot be read ({error.strerror})") from None
    return {name: value for name, value in values.items() if value is not None}
