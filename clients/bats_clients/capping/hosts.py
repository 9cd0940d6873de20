"""The agents that need more than the SDKs' variables."""

import re
from collections.abc import Callable, Sequence
from functools import partial

from bats_clients.capping import claude_code, codex, gemini_cli
from bats_clients.capping.launch import Launch

_PREPARERS: dict[str, Callable[..., None]] = {
    "claude": claude_code.prepare,
    "claude-code": claude_code.prepare,
    "codex": codex.prepare,
    "gemini": gemini_cli.prepare,
    "gemini-cli": gemini_cli.prepare,
}
_LAUNCHERS = ("npx", "bunx", "pnpx", "pnpm", "yarn", "node", "env")
_LAUNCHERS_OWN_WORDS = re.compile(r"-.*|\w+=.*|dlx|exec")


def launcher_of(command: Sequence[str]) -> Callable[[Launch], None] | None:
    """Return what prepares the launch of this agent, if it is one of those."""
    for place, word in enumerate(command):
        if prepare := _PREPARERS.get(_program_name(word)):
            return partial(prepare, program_at=place)
        if _program_name(word) not in _LAUNCHERS and not _LAUNCHERS_OWN_WORDS.fullmatch(word):
            break
    return None


def _program_name(word: str) -> str:
    """Return the name in a path, or in a package such as `@openai/codex@latest`."""
    name = re.split(r"[/\\]", word)[-1].partition("@")[0].lower()
    return re.sub(r"\.(exe|cmd|bat|js)$", "", name)
