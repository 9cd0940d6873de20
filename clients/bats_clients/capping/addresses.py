"""Finds the addresses of models that an agent may take from its files, variables or command line.

Nobody can tell from outside whether an agent reads a given file. So what is found here is only opened by the
proxy or left alone. Requests are sent to such an address only if they carry a key from the same file.
"""

import io
import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from bats_server.documents.decoding import read_text
from bats_server.gateway.intercept.hosts import Host
from bats_server.settings.vendors import VENDORS

_LARGEST_FILE = 1_000_000
_ENV_FILES = (".env", ".env.local", ".env.development", ".env.production", ".*/.env")
_SETTINGS_FILES = (
    *(".aider.conf.yml", ".aider.model.settings.yml", "opencode.json", "opencode.jsonc", "crush.json"),
    *(".claude/settings.json", ".claude/settings.local.json", ".qwen/settings.json"),
)
_IN_THE_HOME = (
    ".config/*/.env",
    ".config/opencode/opencode.json*",
    ".config/crush/crush.json",
    ".pi/agent/models.json",
)
_VENDORS_VARIABLES = [name for vendor in VENDORS.values() for name in vendor.all_address_variables]
_MODEL_VARIABLE = re.compile(
    r"(\w+_)?(OPENAI|ANTHROPIC|GEMINI|AZURE_(API|AI)|OPENROUTER|DEEPSEEK|GROQ|MISTRAL|XAI|MOONSHOT|LLM|LITELLM"
    rf"|COPILOT_PROVIDER)_?\w*(BASE_URL|BASE|API_URL|ENDPOINT|HOST)|{'|'.join(_VENDORS_VARIABLES)}"
)
_SETTING = re.compile(
    r"""([\w-]*(?:base[_-]?url|api[_-]base))["']?\s*[:= ]\s*["']?(https?://[^\s"',]+)""", re.I
)


@dataclass(frozen=True)
class NamedAddress:
    """A model's address that was found in a file, a variable or the command line."""

    variable: str
    """The variable that it stands for, such as `OPENAI_API_BASE` for aider's `openai-api-base`."""
    url: str
    source: str
    file_variables: Mapping[str, str] = field(default_factory=dict, repr=False)
    """All the variables of the same `.env` file."""
    is_program_config: bool = False
    """Whether the file is in the folder of one program's settings, which other programs do not read."""

    @property
    def host(self) -> Host | None:
        with suppress(ValueError):
            return Host.parse(self.url)
        return None


def in_the_environment() -> list[NamedAddress]:
    return list(_among_variables(os.environ, "the environment", {}))


def outside_the_environment(command: Sequence[str]) -> list[NamedAddress]:
    """Return the addresses in the command, in aider's variable, and in files that an agent may read."""
    options = (f"{word} {after}" for word, after in pairwise([*command, ""]) if word.startswith("--"))
    found = list(_among_settings("\n".join(options), "the command"))
    if address := os.environ.get("AIDER_OPENAI_API_BASE"):
        found.append(NamedAddress("OPENAI_API_BASE", address, "AIDER_OPENAI_API_BASE"))
    for path in _files(command):
        text = _text_of(path)
        if not path.name.startswith(".env"):
            found += _among_settings(text, _display_path(path))
        elif text:
            variables = _parse_env(text)
            is_program_config = path.parent.name.startswith(".") or path.parent.parent.name == ".config"
            named = _among_variables(variables, _display_path(path), variables)
            found += (replace(each, is_program_config=is_program_config) for each in named)
    return found


def _files(command: Sequence[str]) -> list[Path]:
    """Return the files that exist. Libraries look upwards from the working folder, or from the script's."""
    given = [
        Path(word.rpartition("=")[2]).absolute()
        for word in command[1:]
        if _is_a_file(word.rpartition("=")[2])
    ]
    starts, home = [Path.cwd(), *(path.parent for path in given)], Path.home()
    folders = dict.fromkeys([*(folder for start in starts for folder in (start, *start.parents)), home])
    patterns = [(folder, pattern) for folder in folders for pattern in (*_ENV_FILES, *_SETTINGS_FILES)]
    files = [path for path in given if path.name.startswith(".env")]
    for folder, pattern in (*patterns, *((home, pattern) for pattern in _IN_THE_HOME)):
        with suppress(OSError):
            files += folder.glob(pattern) if "*" in pattern else [folder / pattern]
    return [path for path in dict.fromkeys(files) if _is_a_file(path)]


def _is_a_file(path: str | Path) -> bool:
    """Tell whether it is a regular file. `Path.is_file` would raise on a long prompt."""
    return os.path.isfile(path)  # noqa: PTH113


def _text_of(path: Path) -> str:
    """Return the file's text, or nothing if it cannot be read. The agent could not read it either."""
    with suppress(OSError, ValueError):
        return read_text(path) if path.stat().st_size <= _LARGEST_FILE else ""
    return ""


def _parse_env(text: str) -> dict[str, str]:
    from dotenv import dotenv_values

    logging.getLogger("dotenv.main").setLevel(logging.ERROR)  # The file is the agent's to complain about.
    return {name: value for name, value in dotenv_values(stream=io.StringIO(text)).items() if value}


def _among_variables(
    variables: Mapping[str, str], source: str, file_variables: Mapping[str, str]
) -> Iterator[NamedAddress]:
    for name, value in variables.items():
        if _MODEL_VARIABLE.fullmatch(name.upper()) and "://" in value:
            yield NamedAddress(name.upper().removeprefix("AIDER_"), value.strip(), source, file_variables)


def _among_settings(text: str, source: str) -> Iterator[NamedAddress]:
    uncommented = "\n".join(line for line in text.splitlines() if not line.lstrip().startswith(("#", "//")))
    for name, url in _SETTING.findall(uncommented):
        variable = name.strip("-").replace("-", "_").upper()
        if variable.replace("_", "") in ("BASEURL", "APIBASE") or _MODEL_VARIABLE.fullmatch(variable):
            yield NamedAddress(variable, url, source)


def _display_path(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
