"""Names and sizes the tool results that a request is the first to carry. Their contents are not kept."""

import os
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from bats_policies.loose_json import encodable
from bats_server.gateway.sizes import size_of
from bats_server.gateway.wires.json_access import decode
from bats_server.gateway.wires.wire import Wire
from bats_server.ledger.turns import ResultSize

_PATH_ARGUMENTS = ("file_path", "filePath", "absolute_path", "notebook_path", "path", "dir_path")
_COMMAND_ARGUMENTS = ("command", "cmd")
_LONGEST_NAME, _LONGEST_PATH, _LONGEST_ARGUMENT = 64, 120, 1000
_ASSIGNMENT = re.compile(r"\w+=.*", re.S)
_PROGRAM = re.compile(r"(?:[\w.~+-]*/)*([\w.+-]{1,32})")
_CHANGE_OF_FOLDER = re.compile(r"\s*cd\s[^;&\n]*(&&|;|\n)")
_SHELL_FLAGS = ("-c", "-lc")


def new_results(wire: Wire, stored_calls: Sequence[str]) -> tuple[ResultSize, ...]:
    """Return the tool, size and subject of each result that follows the model's last turn.

    `stored_calls` are the tools that the last reply called, if the provider holds that reply.
    """
    results = wire.new_results()
    fallbacks = stored_calls if len(stored_calls) == len(results) else ["tool"] * len(results)
    return tuple(
        ResultSize(_one_line(str(tool or fallback))[:_LONGEST_NAME], size_of(result), _subject(arguments))
        for (tool, arguments, result), fallback in zip(results, fallbacks, strict=True)
    )


def _subject(arguments: object) -> str:
    """Return the path of the file that a call names, or else the first word of its command."""
    given = decode(arguments.encode(errors="replace")) if isinstance(arguments, str) else arguments
    if not isinstance(given, dict):
        return ""
    for path in map(given.get, _PATH_ARGUMENTS):
        if isinstance(path, str) and _is_like_a_path(path):
            path = path.removeprefix(_working_folder())
            return path if len(path) <= _LONGEST_PATH else f"…{path[-_LONGEST_PATH:]}"
    return _program(next(filter(None, map(given.get, _COMMAND_ARGUMENTS)), ""))


@cache
def _working_folder() -> str:
    """Return the folder that the run began in, with which most of an agent's paths begin."""
    with suppress(OSError):
        return f"{Path.cwd()}{os.sep}"
    return ""


def _is_like_a_path(text: str) -> bool:
    """Tell whether it may be kept. An address or a query string can hold a key."""
    return 0 < len(text) <= _LONGEST_ARGUMENT and text.isprintable() and not re.search(r"://|\?.*=", text)


def _program(command: object) -> str:
    """Return the program that a command runs. A variable that is set before it may hold a key."""
    if isinstance(command, list) and command:
        is_wrapped = len(command) == 3 and command[1] in _SHELL_FLAGS
        command = command[2] if is_wrapped else command[0]
    if not isinstance(command, str):
        return ""
    opening = command[:_LONGEST_ARGUMENT]
    if prefix := _CHANGE_OF_FOLDER.match(opening):
        opening = opening[prefix.end() :]
    words = shlex.shlex(opening, posix=True)
    words.whitespace_split = True
    with suppress(ValueError):
        for word in words:
            if not _ASSIGNMENT.fullmatch(word):
                return found[1] if (found := _PROGRAM.fullmatch(word.rstrip(";"))) else ""
            if "$(" in word or "`" in word:  # The next words are the arguments of that command.
                break
    return ""


def _one_line(text: str) -> str:
    return " ".join(encodable(text).split())
