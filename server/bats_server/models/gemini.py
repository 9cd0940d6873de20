"""Gemini through google-genai, on the Gemini API or on Vertex AI."""

import logging
import os
import re
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from bats_policies.usage import Usage
from bats_server.errors import ConfigError
from bats_server.models.failures import http_failure, other_failures
from bats_server.models.model import Completion, Model, Request
from bats_server.models.registry import DEFAULT_MODEL, GEMINI_KEYS
from bats_server.net.retries import ServiceError
from bats_server.redaction import read_key

if TYPE_CHECKING:
    from google.genai import Client, types

logger = logging.getLogger(__name__)

_RETIRED = ("gemini-2.5-pro", "gemini-2.5-flash")
_VERTEX_SWITCHES = ("GOOGLE_GENAI_USE_ENTERPRISE", "GOOGLE_GENAI_USE_VERTEXAI")
_RETRY_DELAY = re.compile(r"retryDelay\W+([\d.]+)s")
_CUT_OFF = ("MAX_TOKENS", "CONTINUATION")


def connect(provider: str, model_id: str, _: Mapping[str, str]) -> "Model[Client]":
    on_vertex = any(os.environ.get(name, "").lower() in ("1", "true") for name in _VERTEX_SWITCHES)
    if not (key := read_key(*GEMINI_KEYS)) and not on_vertex:
        raise ConfigError(f"{provider}:{model_id} needs a key; set GEMINI_API_KEY")
    if model_id in _RETIRED:
        logger.warning("%s is retired, and Google answers it with another model", model_id)
    return Model(partial(_open, key), partial(_complete, model_id), lambda client: client.aio.aclose())


def _open(key: str) -> "Client":
    from google.auth.exceptions import GoogleAuthError
    from google.genai import Client, types

    try:
        return Client(
            api_key=key or None,
            http_options=types.HttpOptions(retry_options=types.HttpRetryOptions(attempts=1)),
        )
    except (ValueError, GoogleAuthError) as error:
        raise ServiceError(f"gemini is not set up: {error}") from None


async def _complete(model_id: str, client: "Client", request: Request) -> Completion:
    from google.auth.exceptions import GoogleAuthError
    from google.genai import errors, types

    thinking = request.thinking or ("medium" if DEFAULT_MODEL.endswith(f":{model_id}") else "")
    is_old = model_id.startswith("gemini-2")
    level = types.ThinkingLevel(thinking.upper()) if thinking and not is_old else None
    config = types.GenerateContentConfig(
        system_instruction=request.system or None,
        max_output_tokens=request.max_output,
        temperature=request.temperature if is_old else None,
        thinking_config=types.ThinkingConfig(thinking_level=level) if level else None,
        automatic_continuation=False,
        automatic_function_calling=types.AutomaticFunctionCallingConfig(disable=True),
    )
    contents = [
        types.Content(role="user" if role == "user" else "model", parts=[types.Part(text=text)])
        for role, text in request.messages
    ]
    with other_failures("gemini"):
        try:
            reply = await client.aio.models.generate_content(
                model=model_id, contents=[*contents], config=config
            )
        except GoogleAuthError as error:
            raise ServiceError(f"gemini has no usable credentials: {error}") from None
        except errors.APIError as error:
            delay = _RETRY_DELAY.search(str(error.details))
            headers = getattr(error.response, "headers", {})
            raise http_failure(
                "gemini", error.code, error.details, headers, delay[1] if delay else None
            ) from None
        return _completion(reply)


def _completion(reply: "types.GenerateContentResponse") -> Completion:
    counts, usage = reply.usage_metadata, None
    if counts and counts.prompt_token_count is not None:
        usage = Usage.of_whole_input(
            counts.prompt_token_count + (counts.tool_use_prompt_token_count or 0),
            counts.cached_content_token_count or 0,
            (counts.candidates_token_count or 0) + (counts.thoughts_token_count or 0),
        )
    candidate = reply.candidates[0] if reply.candidates else None
    parts = (candidate and candidate.content and candidate.content.parts) or []
    block = reply.prompt_feedback.block_reason if reply.prompt_feedback else None
    ending = block or (candidate.finish_reason if candidate else None)
    reason = ending.value if ending else "STOP"
    return Completion(
        "".join(part.text or "" for part in parts if not part.thought),
        usage,
        cut_off=reason in _CUT_OFF,
        blocked="" if reason in ("STOP", *_CUT_OFF) else reason,
        reported={
            "model": reply.model_version,
            "usage": counts and counts.model_dump(mode="json", exclude_none=True),
        },
    )
