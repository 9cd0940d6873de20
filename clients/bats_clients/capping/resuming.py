"""The command that goes on with a run. It never repeats an argument that may be a prompt or a key."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path

from bats_clients.capping.launchers import known_agent
from bats_clients.processes.launch import Flags, as_arguments
from bats_server.errors.redaction import without_passwords


def resume_command(command: Sequence[str], flags: Flags, conversation: str) -> str:
    """Return the `bats-mcp run` command that goes on with a conversation.

    `flags` name the session. The limits are among them, since those belong to each process.
    """
    if agent := known_agent(command):
        wrapped = [word for word in command[: agent.program_at + 1] if "=" not in word]
        words = shlex.join([*wrapped, *agent.launcher.resume_arguments(conversation)])
    else:
        kept = without_prompts(command)
        words = shlex.join(kept) + " ..." * (len(kept) < len(command))
    return without_passwords(f"{shlex.join(['bats-mcp', 'run', *as_arguments(flags)])} -- {words}")


def task_of(command: Sequence[str]) -> str:
    program, *arguments = without_prompts(command)
    return " ".join([Path(program).name, *arguments])


def without_prompts(command: Sequence[str]) -> Sequence[str]:
    """Return the program, with its script or module."""
    program, *arguments = command
    # `Path.is_file` would raise on a long prompt.
    is_a_script = bool(arguments) and os.path.isfile(arguments[0])  # noqa: PTH113
    is_a_module = Path(program).name.startswith("python") and arguments[:1] == ["-m"]
    return command[: 3 if is_a_module else 1 + is_a_script]
