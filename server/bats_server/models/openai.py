"""Models through OpenAI's SDK: OpenAI, OpenRouter, vLLM, Ollama and the like."""

import os
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from bats_server.errors import ConfigError, require_extra
from bats_server.errors.redaction import read_key
from bats_server.models import openai_chat, openai_responses
from bats_server.models.failures import http_failure, other_failures
from bats_server.models.model import Completion, Model, Request
from bats_server.models.outcome import status_of
from bats_server.pricing.quirks import Quirks, quirks_of
from bats_server.settings.providers import OPENAI_KEYS
from bats_server.settings.vendors import VENDORS

if TYPE_CHECKING:
    from openai import AsyncOpenAI

_OLLAMA_PORT = 11434
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_CACHE = "prompt_cache_options"
_TOOLS_IN_CHAT = "tools in a chat completion"
_OPENAI = VENDORS["openai"]
_NAMES_IN_ERRORS = {
    _TOOLS_IN_CHAT: "/v1/responses",
    _CACHE: "prompt_cache_",
    "reasoning_effort": "reasoning.effort|support thinking",
}


def connect(provider: str, model_id: str, base_urls: Mapping[str, str]) -> "Model[AsyncOpenAI]":
    require_extra("openai", "openai")
    if provider == "ollama":
        # An OpenAI key that happens to be set is none of Ollama's business.
        url, key = ollama_url(base_urls.get(provider) or os.environ.get("OLLAMA_HOST", "")), ""
    else:
        own_address = base_urls.get(provider) or os.environ.get(_OPENAI.address_variables[0])
        url, key = own_address or _OPENAI.default_url, read_key(*OPENAI_KEYS)
        if not (key or own_address):
            raise ConfigError(f"{provider}:{model_id} needs a key; set OPENAI_API_KEY, or OPENAI_BASE_URL")
    quirks = quirks_of(provider, url, model_id)
    # A server on this machine that wants a key may be a gateway to paid models.
    is_local = not key and urlsplit(url).hostname in _LOOPBACK
    complete = partial(_complete, provider, model_id, quirks)
    return Model(partial(_open, url, key), complete, partial(_count, model_id), _close, quirks, url, is_local)


def ollama_url(setting: str) -> str:
    """Return the API's base URL for a value of OLLAMA_HOST, read as Ollama reads it.

    That variable is also the address that the server binds, so `0.0.0.0` stands for loopback.
    """
    scheme, _, rest = setting.strip().strip("\"'").rpartition("://")
    place, _, path = rest.partition("/")
    login, at, place = place.rpartition("@")
    is_bare_ipv6 = place.count(":") > 1 and not place.startswith("[")
    try:
        address = urlsplit(f"//[{place}]" if is_bare_ipv6 else f"//{place}")
        port = address.port or {"http": 80, "https": 443}.get(scheme, _OLLAMA_PORT)
    except ValueError:
        raise ConfigError(f"OLLAMA_HOST is {place!r}; write it like 127.0.0.1:{_OLLAMA_PORT}") from None
    host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(
        address.hostname or "", address.hostname or ""
    )
    base = f"{scheme or 'http'}://{login}{at}{f'[{host}]' if ':' in host else host}:{port}/{path}".rstrip("/")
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

    create: Callable[..., Awaitable[Any]]
    options, marks_cache = _options(quirks, request), quirks.marks_cache and _CACHE not in request.rejected
    if request.tools and _TOOLS_IN_CHAT in request.rejected:
        sent = list(options)
        fields = openai_responses.fields(request, options, marks_cache=marks_cache)
        create, read = client.responses.create, openai_responses.completion
    else:
        options[quirks.cap_field_without(request.rejected)] = request.max_output
        sent = [_TOOLS_IN_CHAT, *options] if request.tools else list(options)
        fields = openai_chat.prompt(request, marks_cache=marks_cache) | options
        create, read = client.chat.completions.create, openai_chat.completion
    optional = {name: _NAMES_IN_ERRORS.get(name, name) for name in sent if name not in request.rejected}
    failure = partial(http_failure, provider, options=optional, has_tools=bool(request.tools))
    with other_failures(provider):
        try:
            reply = await create(model=model_id, **fields)
        except openai.APIStatusError as error:
            raise failure(error.status_code, error.body, error.response.headers) from None
        body = reply.to_dict(mode="json", warnings=False)
        if not body.get("usage") and (problem := body.get("error")):  # OpenRouter puts some in a 200.
            raise failure(status_of(problem), problem, {})
    return read(body)


async def _count(model_id: str, client: "AsyncOpenAI", request: Request) -> int:
    counted = await client.responses.input_tokens.count(model=model_id, **openai_responses.prompt(request))
    return counted.input_tokens


def _options(quirks: Quirks, request: Request) -> dict[str, Any]:
    wanted = {
        "reasoning_effort": request.thinking or None,
        "temperature": request.temperature if quirks.takes_temperature else None,
        "service_tier": quirks.service_tier or None,
        # With no breakpoint nothing is cached, which suits a request that nothing will follow.
        _CACHE: {"mode": "explicit"} if quirks.marks_cache else None,
    }
    return {
        name: value for name, value in wanted.items() if value is not None and name not in request.rejected
    }
