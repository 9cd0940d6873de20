"""The agents that need more than the SDKs' variables. Each is a module here, and a name in `LAUNCHERS`."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol

from bats_clients.capping import claude_code, codex, gemini_cli
from bats_clients.capping.launch import Launch


class Launcher(Protocol):
    """What `run` knows of one agent. A module with these names is one."""

    @property
    def PROGRAMS(self) -> Sequence[str]:
        """Return the names of its program and its package, the usual one first."""

    @property
    def CHORES(self) -> Collection[str]:
        """Return its subcommands that never call a model."""

    def prepare(self, launch: Launch, program_at: int) -> None:
        """Change the launch so that the agent's requests take a route of the gateway, or add a warning."""

    def likely_models(self) -> list[str]:
        """Return the model that the user has chosen, or else its defaults when it was last tried."""

    def resume_arguments(self, conversation: str) -> list[str]:
        """Return the arguments that go on with a conversation. Its id is empty if we never saw it."""


LAUNCHERS: tuple[Launcher, ...] = (claude_code, codex, gemini_cli)
_WRAPPERS = ("npx", "bunx", "pnpx", "pnpm", "yarn", "node", "env")
_WRAPPERS_OWN_WORDS = re.compile(r"-.*|\w+=.*|dlx|exec")
_QUESTIONS = ("--version", "-V", "-v", "--help", "-h")


class KnownAgent(NamedTuple):
    """An agent with a launcher, as found in a command."""

    launcher: Launcher
    program_at: int
    """The place of its program in the command, after any `npx` or the like."""

    def is_at_a_chore(self, command: Sequence[str]) -> bool:
        """Tell whether the command is sure to call no model, as `claude mcp list` is."""
        first = command[self.program_at + 1 : self.program_at + 2]
        return any(word in _QUESTIONS or word in self.launcher.CHORES for word in first)


def known_agent(command: Sequence[str]) -> KnownAgent | None:
    for place, word in enumerate(command):
        for launcher in LAUNCHERS:
            if _program_name(word) in launcher.PROGRAMS:
                return KnownAgent(launcher, place)
        if _program_name(word) not in _WRAPPERS and not _WRAPPERS_OWN_WORDS.fullmatch(word):
            break
    return None


def seems_to_ask_for_help(command: Sequence[str]) -> bool:
    """Tell whether it looks like a question about the program. An unknown program may still call a model."""
    return command[-1] in (*_QUESTIONS, "help", "version") or not {"--help", "--version"}.isdisjoint(command)


def _program_name(word: str) -> str:
    """Return the name in a path, or in a package such as `@openai/codex@latest`."""
    name = re.split(r"[/\\]", word)[-1].partition("@")[0].lower()
    return re.sub(r"\.(exe|cmd|bat|js)$", "", name)
