"""What an agent's own headers say about a request. Only this module of the gateway tells agents apart.

It is not in the agents' launchers, since a shared gateway also serves agents that it did not start.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto

from bats_server.settings.vendors import OPENAI


class Purpose(Enum):
    """What a request is for, as far as its host says."""

    UNSTATED = auto()
    MAIN = auto()
    """A turn of the agent that gives the answer."""
    SUBAGENT = auto()
    COMPACTION = auto()
    AUXILIARY = auto()
    """A title, a router or a safety check."""


_CLAUDE_CLASSES = {"main": Purpose.MAIN, "subagent": Purpose.SUBAGENT, "compaction": Purpose.COMPACTION}


@dataclass(frozen=True)
class Hints:
    """What a request's headers say of its purpose, its conversation, its client and its log-in."""

    purpose: Purpose
    conversation: str
    subagent: str
    client: str
    is_chatgpt: bool
    """A ChatGPT log-in, whose service is elsewhere and rejects output caps."""
    is_subscription: bool

    @property
    def is_a_known_host(self) -> bool:
        return bool(self.conversation) or self.client.startswith("GeminiCLI")

    @property
    def needs_a_plain_refusal(self) -> bool:
        """Tell whether the agent retries every status but 400, and prints an error's body as it is."""
        return self.client == "codex"


def read_hints(headers: Mapping[str, str], *, has_own_login: bool) -> Hints:
    """Read the headers. A client on the server's key cannot claim a log-in, which would lift the cap."""
    is_chatgpt = has_own_login and OPENAI.login_header in headers
    return Hints(
        purpose=_claude_purpose(headers) or _codex_purpose(headers) or Purpose.UNSTATED,
        conversation=headers.get("x-claude-code-session-id") or headers.get("session-id", ""),
        subagent=headers.get("x-claude-code-agent-id", ""),
        client=_client(headers),
        is_chatgpt=is_chatgpt,
        is_subscription=is_chatgpt or (has_own_login and _is_a_claude_login(headers)),
    )


def _client(headers: Mapping[str, str]) -> str:
    if "codex" in headers.get("originator", "").lower():
        return "codex"
    return headers.get("user-agent", "").split("/")[0]


def _is_a_claude_login(headers: Mapping[str, str]) -> bool:
    return "oauth-" in headers.get("anthropic-beta", "") or "sk-ant-oat" in headers.get("authorization", "")


def _claude_purpose(headers: Mapping[str, str]) -> Purpose | None:
    if stated := headers.get("x-claude-code-request-class") or headers.get("x-claude-1p-request-class"):
        return _CLAUDE_CLASSES.get(stated, Purpose.AUXILIARY)
    return Purpose.SUBAGENT if "x-claude-code-agent-id" in headers else None


def _codex_purpose(headers: Mapping[str, str]) -> Purpose | None:
    with suppress(KeyError, ValueError, AttributeError):
        turn = json.loads(headers["x-codex-turn-metadata"])
        kind, source = turn.get("request_kind", "turn"), turn.get("thread_source", "user")
        if kind != "turn":
            return Purpose.COMPACTION if "compact" in str(kind) else Purpose.AUXILIARY
        if source == "subagent":
            return Purpose.SUBAGENT
        if "x-codex-parent-thread-id" not in headers:
            return Purpose.MAIN if source == "user" else Purpose.AUXILIARY
    return Purpose.SUBAGENT if "x-codex-parent-thread-id" in headers else None
