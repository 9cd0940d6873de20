"""The agents that need more than the SDKs' variables."""

import re
from collections.abc import Callable

from bats_clients.capping import claude_code, codex, gemini_cli
from bats_clients.capping.launch import Launch

_PREPARERS: dict[str, Callable[[Launch, int], None]] = {
    "claude": claude_code.prepare,
    "claude-code": claude_code.prepare,
    "codex": codex.prepare,
    "gemini": gemini_cli.prepare,
    "gemini-cli": gemini_cli.prepare,
}
_LAUNCHERS = ("npx", "bunx", "pnpx", "pnpm", "yarn", "node", "env")
_LAUNCHERS_OWN_WORDS = re.compile(r"-.*|\w+=.*|dlx|exec")


def prepare_for_its_host(launch: Launch) -> None:
    for place, word in enumerate(launch.command):
        if prepare := _PREPARERS.get(_program_name(word)):
            prepare(launch, place)
            return
        if _program_name(word) not in _LAUNCHERS and not _LAUNCHERS_OWN_WORDS.fullmatch(word):
            return


def _program_name(word: str) -> str:
    """Of a path, or of a package such as `@openai/codex@latest`."""
    name = re.split(r"[/\\]", word)[-1].partition("@")[0].lower()
    return re.sub(r"\.(exe|cmd|bat|js)$", "", name)
