"""Claude through Anthropic's SDK. Its API rejects sampling parameters, so none is sent."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from bats_policies.loose_json import Json
from bats_server.errors import ConfigError, require_extra
from bats_server.errors.redaction import read_key
from bats_server.models.failures import http_failure, other_failures
from bats_server.models.model import Completion, Message, Model, NativeCall, Request
from bats_server.pricing.quirks import quirks_of
from bats_server.pricing.reported_usage import read_usage
from bats_server.settings.providers import ANTHROPIC_KEYS

if TYPE_CHECKING:
    from anthropic import AsyncAnthropic

# Our own deadline comes first. Naming one also lifts the SDK's limit on `max_tokens` without streaming.
_SDK_TIMEOUT_SECONDS = 3600
_THINKING = ("thinking", "redacted_thinking")
_CLEARING, _CLEARING_BETA = "context_management", "context-management-2025-06-27"
_CLEARED = "(This response is no longer shown.)"


def connect(provider: str, model_id: str, base_urls: Mapping[str, str]) -> "Model[AsyncAnthropic]":
    require_extra("anthropic", "anthropic")
    keys = [read_key(name) for name in ANTHROPIC_KEYS]  # Each is read, so that each is redacted.
    if not any(keys):
        raise ConfigError(f"{provider}:{model_id} needs a key; set ANTHROPIC_API_KEY")
    quirks = quirks_of(provider, "", model_id)
    complete, count = partial(_complete, model_id), partial(_count, model_id)
    return Model(
        partial(_open, base_urls.get(provider)), complete, count, lambda client: client.close(), quirks
    )


def _open(base_url: str | None) -> "AsyncAnthropic":
    from anthropic import AsyncAnthropic

    return AsyncAnthropic(base_url=base_url, max_retries=0, timeout=_SDK_TIMEOUT_SECONDS)


async def _complete(model_id: str, client: "AsyncAnthropic", request: Request) -> Completion:
    import anthropic

    prompt, prefix = _prompt(request)
    if len(messages := prompt["messages"]) > 1:
        # The last message changes on the next turn, so the cached prefix ends just before it.
        *earlier, last = messages[-2]["content"]
        messages[-2]["content"] = [*earlier, {**last, "cache_control": {"type": "ephemeral"}}]
    optional = {_CLEARING: "context.management|anthropic-beta"} if "extra_body" in prompt else {}
    if request.thinking and "effort" not in request.rejected:
        prompt["output_config"], optional["effort"] = {"effort": request.thinking}, "effort|output_config"
    with other_failures("anthropic"):
        try:
            reply = await client.messages.create(model=model_id, max_tokens=request.max_output, **prompt)
        except anthropic.APIStatusError as error:
            failure = (error.status_code, error.body, error.response.headers)
            raise http_failure(
                "anthropic", *failure, options=optional, has_tools=bool(request.tools)
            ) from None
        return _completion(reply.to_dict(mode="json", warnings=False), prefix)


async def _count(model_id: str, client: "AsyncAnthropic", request: Request) -> int:
    prompt, _ = _prompt(request)
    return (await client.messages.count_tokens(model=model_id, **prompt)).input_tokens


def _prompt(request: Request) -> tuple[dict[str, Any], str]:
    """Return the request's fields, and a digest of its prompt.

    Thinking is signed together with all that came before it, so it is left out once that has changed.
    """
    prompt: dict[str, Any] = {"system": [_text(request.system)]} if request.system else {}
    if request.tools:
        prompt["tools"] = [
            {"name": name, "description": description, "input_schema": parameters}
            for name, description, parameters in request.tools
        ]
    prefix, messages = hashlib.sha256(json.dumps(prompt).encode()), []
    clears_for_us = request.results_kept and _CLEARING not in request.rejected
    for message in request.messages if clears_for_us else _clear_old_results(request):
        messages.append({"role": message.role, "content": _blocks(message, prefix.hexdigest())})
        prefix.update(json.dumps(messages[-1]).encode())
    if request.tools and not request.may_call:
        prompt["tool_choice"] = {"type": "none"}
    if clears_for_us:
        edit = {
            "type": "clear_tool_uses_20250919",
            "trigger": {"type": "tool_uses", "value": 1},
            "keep": {"type": "tool_uses", "value": request.results_kept},
        }
        prompt["extra_body"] = {_CLEARING: {"edits": [edit]}}
        prompt["extra_headers"] = {"anthropic-beta": _CLEARING_BETA}
    return prompt | {"messages": messages}, prefix.hexdigest()


def _clear_old_results(request: Request) -> Iterator[Message]:
    """Yield the messages with old tool results cleared, for a server that cannot clear them itself.

    The thinking that follows them is then lost.
    """
    left = sum(len(message.results) for message in request.messages)
    for message in request.messages:
        is_old = request.results_kept and message.results and left > request.results_kept
        cleared = tuple(result._replace(text=_CLEARED) for result in message.results)
        yield message._replace(text="", results=cleared) if is_old else message
        left -= len(message.results)


def _blocks(message: Message, prefix: str) -> list[Json]:
    if native := message.native:
        return [
            block for block in native.as_given if native.prefix == prefix or block["type"] not in _THINKING
        ]
    # Text directly after results can make Claude end its turn with an empty reply.
    results = [
        {"type": "tool_result", "tool_use_id": call.id, "content": text}
        for call, text in message.results_with_the_text
    ]
    return results or [_text(message.text)]


def _text(text: str) -> Json:
    return {"type": "text", "text": text}


def _completion(body: Json, prefix: str) -> Completion:
    # The API gives empty text blocks, and does not take them back.
    blocks = [
        block for block in body.get("content") or () if block["type"] != "text" or block["text"].strip()
    ]
    uses = (block for block in blocks if block["type"] == "tool_use")
    return Completion(
        "".join(block["text"] for block in blocks if block["type"] == "text"),
        read_usage(body),
        cut_off=body.get("stop_reason") in ("max_tokens", "model_context_window_exceeded"),
        blocked=_refusal(body.get("stop_details") or {}) if body.get("stop_reason") == "refusal" else "",
        calls=tuple(NativeCall(use["id"], use["name"], use.get("input") or {}) for use in uses),
        as_given=tuple(blocks),
        prefix=prefix,
    )


def _refusal(details: Json) -> str:
    return ": ".join(filter(None, ("refusal", details.get("category"), details.get("explanation"))))
