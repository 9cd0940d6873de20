"""Gemini through google-genai, on the Gemini API or on Vertex AI."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from bats_policies.loose_json import Json
from bats_server.errors import ConfigError
from bats_server.errors.redaction import read_key
from bats_server.models.failures import http_failure, other_failures
from bats_server.models.model import Completion, Message, Model, NativeCall, Request, ToolResult
from bats_server.net.retries import ServiceError
from bats_server.pricing.quirks import Quirks, quirks_of
from bats_server.pricing.reported_usage import read_usage
from bats_server.settings.providers import DEFAULT_MODEL, GEMINI_KEYS

if TYPE_CHECKING:
    from google.genai import Client, types

_VERTEX_SWITCHES = ("GOOGLE_GENAI_USE_ENTERPRISE", "GOOGLE_GENAI_USE_VERTEXAI")
_RETRY_DELAY = re.compile(r"retryDelay\W+([\d.]+)s")
_CUT_OFF = ("MAX_TOKENS", "CONTINUATION")
# These are slips, and another try can go better. Every other unusual ending is a refusal.
_MALFORMED = (
    *("MALFORMED_FUNCTION_CALL", "MALFORMED_RESPONSE", "UNEXPECTED_TOOL_CALL", "TOO_MANY_TOOL_CALLS"),
    "MISSING_THOUGHT_SIGNATURE",
)
_ORDINARY = ("STOP", "FINISH_REASON_UNSPECIFIED", *_CUT_OFF)


def connect(provider: str, model_id: str, base_urls: Mapping[str, str]) -> "Model[Client]":
    on_vertex = any(os.environ.get(name, "").lower() in ("1", "true") for name in _VERTEX_SWITCHES)
    if not (key := read_key(*GEMINI_KEYS)) and not on_vertex:
        raise ConfigError(f"{provider}:{model_id} needs a key; set GEMINI_API_KEY")
    # A key that is handed to the SDK outranks a project in the environment, so it gets one or the other.
    login = (
        _vertex_project()
        if on_vertex and os.environ.get("GOOGLE_CLOUD_PROJECT")
        else {"api_key": key or None}
    )
    # The SDK overlooks this variable when the project comes from the environment too.
    address = base_urls.get(provider) or (os.environ.get("GOOGLE_VERTEX_BASE_URL") if on_vertex else None)
    quirks = quirks_of("vertex" if on_vertex else provider, "", model_id)
    version = None if os.environ.get("GOOGLE_GENAI_API_VERSION") else quirks.api_version or None
    complete, count = partial(_complete, model_id, quirks), partial(_count, model_id)
    return Model(
        partial(_open, login, address or None, version),
        complete,
        count,
        lambda client: client.aio.aclose(),
        quirks,
    )


def _vertex_project() -> dict[str, Any]:
    location = os.environ.get("GOOGLE_CLOUD_LOCATION") or "global"
    return {"project": os.environ["GOOGLE_CLOUD_PROJECT"], "location": location}


def _open(login: Mapping[str, Any], base_url: str | None, api_version: str | None) -> "Client":
    from google.auth.exceptions import GoogleAuthError
    from google.genai import Client, types

    try:
        return Client(
            **login,
            http_options=types.HttpOptions(
                base_url=base_url, api_version=api_version, retry_options=types.HttpRetryOptions(attempts=1)
            ),
        )
    except (ValueError, GoogleAuthError) as error:
        raise ServiceError(f"gemini is not set up: {error}") from None


async def _complete(model_id: str, quirks: Quirks, client: "Client", request: Request) -> Completion:
    from google.auth.exceptions import GoogleAuthError
    from google.genai import errors, types

    thinking = request.thinking or ("medium" if DEFAULT_MODEL.endswith(f":{model_id}") else "")
    level = types.ThinkingLevel(thinking.upper()) if thinking else None
    config = types.GenerateContentConfig(
        system_instruction=request.system or None,
        max_output_tokens=request.max_output,
        temperature=request.temperature if quirks.takes_temperature else None,
        thinking_config=types.ThinkingConfig(thinking_level=level) if level else None,
        automatic_continuation=False,
        automatic_function_calling=types.AutomaticFunctionCallingConfig(disable=True),
        **_tools(request),
    )
    with other_failures("gemini"):
        try:
            reply = await client.aio.models.generate_content(
                model=model_id, contents=_contents(request.messages), config=config
            )
        except GoogleAuthError as error:
            raise ServiceError(f"gemini has no usable credentials: {error}") from None
        except errors.APIError as error:
            delay = _RETRY_DELAY.search(str(error.details))
            headers = getattr(error.response, "headers", {})
            failure = (error.code, error.details, headers, delay[1] if delay else None)
            raise http_failure("gemini", *failure, has_tools=bool(request.tools)) from None
        return _completion(reply)


async def _count(model_id: str, client: "Client", request: Request) -> int:
    # The Gemini API counts no system instruction and no tools, so those are counted as a message.
    head = request.system + (json.dumps(request.tools) if request.tools else "")
    messages = [Message("user", head), *request.messages] if head else request.messages
    counted = await client.aio.models.count_tokens(model=model_id, contents=_contents(messages))
    thinking = sum(message.native.tokens for message in request.messages if message.native)
    return counted.total_tokens + thinking if counted.total_tokens else 0


def _tools(request: Request) -> dict[str, Any]:
    if not request.tools:
        return {}
    tools = {"tools": [{"function_declarations": [tool._asdict() for tool in request.tools]}]}
    return (
        tools if request.may_call else {**tools, "tool_config": {"function_calling_config": {"mode": "NONE"}}}
    )


def _contents(messages: Iterable[Message]) -> list[Any]:
    return [{"role": "user" if each.role == "user" else "model", "parts": _parts(each)} for each in messages]


def _parts(message: Message) -> list[Any]:
    from google.genai import types

    if message.native:  # Through JSON, since that is how the SDK turns a signature back into its bytes.
        return [types.Part.model_validate_json(json.dumps(part)) for part in message.native.as_given]
    return [*map(_function_response, message.results_with_the_text)] or [{"text": message.text}]


def _function_response(result: ToolResult) -> Json:
    call, response = result.call, {"output": result.text}
    return {"function_response": {"id": call.id or None, "name": call.name, "response": response}}


def _completion(reply: "types.GenerateContentResponse") -> Completion:
    candidate = reply.candidates[0] if reply.candidates else None
    parts = (candidate and candidate.content and candidate.content.parts) or []
    calls = (part.function_call for part in parts if part.function_call)
    reason, in_full = _ending(reply)
    reported = read_usage(reply.model_dump(mode="json", by_alias=True, exclude_none=True))
    # `sessions show --json` gives these counts by the SDK's names.
    counts = reply.usage_metadata and reply.usage_metadata.model_dump(mode="json", exclude_none=True)
    return Completion(
        "".join(part.text or "" for part in parts if not part.thought),
        replace(reported, as_given={**reported.as_given, "usage": counts}),
        cut_off=reason in _CUT_OFF,
        blocked="" if reason in (*_ORDINARY, *_MALFORMED) else in_full,
        malformed=in_full if reason in _MALFORMED else "",
        calls=tuple(NativeCall(call.id or "", call.name or "unnamed", call.args or {}) for call in calls),
        as_given=tuple(part.model_dump(mode="json", exclude_none=True) for part in parts),
    )


def _ending(reply: "types.GenerateContentResponse") -> tuple[str, str]:
    """Return why the reply ended: the bare reason, and the reason with the provider's explanation."""
    feedback, candidate = reply.prompt_feedback, reply.candidates[0] if reply.candidates else None
    if feedback and feedback.block_reason:
        reason, explanation = feedback.block_reason.value, feedback.block_reason_message
    elif candidate and candidate.finish_reason:
        reason, explanation = candidate.finish_reason.value, candidate.finish_message
    else:
        reason, explanation = "STOP", None
    return reason, f"{reason}: {explanation}" if explanation else reason
