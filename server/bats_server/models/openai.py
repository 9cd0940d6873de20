"""Chat completions through OpenAI's SDK: OpenAI, OpenRouter, vLLM, Ollama and the like."""

import os
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from bats_server.errors import ConfigError, require_extra
from bats_server.models.failures import http_failure, other_failures
from bats_server.models.model import Completion, Model, Request
from bats_server.pricing.quirks import Quirks, quirks_of
from bats_server.pricing.receipts import Json, read_receipt
from bats_server.redaction import read_key

if TYPE_CHECKING:
    from openai import AsyncOpenAI

_OLLAMA_PORT = 11434
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_CACHE = "prompt_cache_options"


def connect(provider: str, model_id: str, base_urls: Mapping[str, str]) -> "Model[AsyncOpenAI]":
    require_extra("openai", "openai")
    if provider == "ollama":
        # An OpenAI key that happens to be set is none of Ollama's business.
        url, key = ollama_url(base_urls.get(provider) or os.environ.get("OLLAMA_HOST", "")), ""
    else:
        url, key = (
            os.environ.get("OPENAI_BASE_URL") or "https://api.openai.com/v1",
            read_key("OPENAI_API_KEY"),
        )
        if not key and not os.environ.get("OPENAI_BASE_URL"):
            raise ConfigError(f"{provider}:{model_id} needs a key; set OPENAI_API_KEY, or OPENAI_BASE_URL")
    quirks = quirks_of(provider, url, model_id)
    # A server on this machine that wants a key may be a gateway to paid models.
    is_local = not key and urlsplit(url).hostname in _LOOPBACK
    complete = partial(_complete, provider, model_id, quirks)
    return Model(partial(_open, url, key), complete, partial(_count, model_id), _close, quirks, url, is_local)


def ollama_url(setting: str) -> str:
    """As Ollama reads OLLAMA_HOST, which is also the address that its server binds."""
    scheme, _, rest = setting.strip().strip("\"'").rpartition("://")
    place, _, path = rest.partition("/")
    is_bare_ipv6 = place.count(":") > 1 and not place.startswith("[")
    try:
        address = urlsplit(f"//[{place}]" if is_bare_ipv6 else f"//{place}")
        port = address.port or {"http": 80, "https": 443}.get(scheme, _OLLAMA_PORT)
    except ValueError:
        raise ConfigError(f"OLLAMA_HOST is {setting!r}; write it like 127.0.0.1:{_OLLAMA_PORT}") from None
    host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(
        address.hostname or "", address.hostname or ""
    )
    login = "".join(address.netloc.rpartition("@")[:2])
    base = f"{scheme or 'http'}://{login}{f'[{host}]' if ':' in host else host}:{port}/{path}".rstrip("/")
    return f"{base.removesuffix('/v1')}/v1"


def _open(base_url: str, key: str) -> "AsyncOpenAI":
    from openai import AsyncOpenAI

    return AsyncOpenAI(base_url=base_url, api_key=key or "unused", max_retries=0, timeout=None)


async def _close(client: "AsyncOpenAI") -> None:
    await client.close()


async def _complete(
    provider: str, model_id: str, quirks: Quirks, client: "AsyncOpenAI", request: Request
) -> Completion:
    import openai

    options, messages = _options(quirks, request), _messages(request)
    if _CACHE in options:
        _mark_stable_prefix(messages)
    optional = {
        name: name.replace(_CACHE, "prompt_cache_") for name in options if name not in request.rejected
    }
    with other_failures(provider):
        try:
            reply = await client.chat.completions.create(model=model_id, messages=messages, **options)
        except openai.APIStatusError as error:
            raise http_failure(
                provider, error.status_code, error.body, error.response.headers, options=optional
            ) from None
        body = reply.to_dict(mode="json", warnings=False)
        if not body.get("usage") and (problem := body.get("error")):  # OpenRouter puts some in a 200.
            code = problem.get("code") if isinstance(problem, dict) else None
            raise http_failure(provider, code if isinstance(code, int) else 502, problem, {})
    return _completion(body)


async def _count(model_id: str, client: "AsyncOpenAI", request: Request) -> int:
    return (await client.responses.input_tokens.count(model=model_id, input=_messages(request))).input_tokens


def _messages(request: Request) -> list[Any]:
    system = [{"role": "system", "content": request.system}] if request.system else []
    return [*system, *({"role": role, "content": text} for role, text in request.messages)]


def _options(quirks: Quirks, request: Request) -> dict[str, Any]:
    wanted = {
        "reasoning_effort": request.thinking or None,
        "temperature": request.temperature if quirks.takes_temperature else None,
        "service_tier": quirks.service_tier or None,
        # With no breakpoint nothing is cached, which suits a request that nothing will follow.
        _CACHE: {"mode": "explicit"} if quirks.marks_cache else None,
    }
    sent = {
        name: value for name, value in wanted.items() if value is not None and name not in request.rejected
    }
    return {quirks.cap_field_without(request.rejected): request.max_output, **sent}


def _mark_stable_prefix(messages: list[Any]) -> None:
    """The last message changes on the next turn, and an assistant's cannot carry a breakpoint.

    The last turn's breakpoint is marked again, since a prefix is looked up only at one.
    """
    stable = [message for message in messages[:-1] if message["role"] != "assistant"]
    for message in stable[-2:]:
        block = {"type": "text", "text": message["content"], "prompt_cache_breakpoint": {"mode": "explicit"}}
        message["content"] = [block]


def _completion(body: Json) -> Completion:
    """It never raises, since whatever the reply's shape, it has been paid for."""
    choices = body.get("choices")
    choice = choices[0] if isinstance(choices, list) and choices and isinstance(choices[0], dict) else {}
    message = choice.get("message")
    text = _text_of(message.get("content")) if isinstance(message, dict) else ""
    ending = choice.get("finish_reason")
    blocked = "content_filter" if ending == "content_filter" else ""
    return Completion(text, read_receipt(body), cut_off=ending == "length", blocked=blocked)


def _text_of(content: object) -> str:
    """Some servers give a list of parts, with the thinking among them."""
    match content:
        case str(text) | {"type": "text", "text": str(text)}:
            return text
        case list(parts):
            return "".join(map(_text_of, parts))
    return ""
