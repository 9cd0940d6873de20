"""What a request says about its session. The model controls only the `session` argument."""

import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from mcp.server.context import ServerRequestContext

from bats_policies.limits import parse_limits
from bats_server.errors import CallError, clip
from bats_server.ledger.entries import storable
from bats_server.ledger.sessions import Account, Caller, parse_name

T = TypeVar("T")
Context = ServerRequestContext[Any, Any]

SESSION_KEY = "bats/session"
LIMITS_KEY = "bats/limits"
SESSION_HEADER = "Bats-Session"
# Codex's sub-threads share its sessionId. Preferring that keeps a subagent from getting a budget of its own.
_CONVERSATION_KEYS = ("sessionId", "threadId", "vscode.conversationId", "openai/session")
# What models write for an optional argument that they have no value for.
_NO_HANDLE = ("", "null", "none")


def request_meta(context: Context) -> Mapping[str, Any]:
    meta = (context.params or {}).get("_meta")
    return meta if isinstance(meta, Mapping) else {}


def identify(context: Context, account: Account, handle: object = None) -> Caller:
    meta = request_meta(context)
    headers = context.request.headers if context.request is not None else {}
    named = meta.get(SESSION_KEY, headers.get(SESSION_HEADER))
    conversation = next(filter(None, map(meta.get, _CONVERSATION_KEYS)), "")
    if context.request is None:
        # Over HTTP this variable would describe whoever started the server, not the caller.
        conversation = conversation or os.environ.get("CLAUDE_CODE_SESSION_ID", "")
    introduction = context.session.client_params
    client = introduction.client_info.name if introduction else headers.get("user-agent", "").split("/")[0]
    return Caller(
        account,
        named_session="" if named is None else read_meta(SESSION_KEY, named, parse_name),
        handle="" if str(handle).strip().lower() in _NO_HANDLE else _key(handle),
        conversation=_key(conversation),
        client=_key(client),
        lowered=read_meta(LIMITS_KEY, meta.get(LIMITS_KEY) or {}, _lowered),
    )


def read_meta(key: str, value: object, parse: Callable[[Any], T]) -> T:
    try:
        return parse(value)
    except ValueError as error:
        raise CallError(f'_meta["{key}"]: {clip(str(error), 300)}') from None


def _lowered(value: object) -> dict[str, int]:
    limits = parse_limits(value)
    if len(limits) > 20:
        raise ValueError("give at most 20 limits")
    return {parse_name(key): amount for key, amount in limits.items()}


def _key(value: object) -> str:
    return storable(clip(str(value), 200))
