"""Chat completions through OpenAI's SDK: OpenAI, OpenRouter, vLLM, Ollama and the like."""

import os
from collections.abc import Mapping
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from bats_policies.money import to_nanos
from bats_policies.usage import Usage
from bats_server.errors import ConfigError, require_extra
from bats_server.models.failures import http_failure, other_failures
from bats_server.models.model import Completion, Model, Request
from bats_server.redaction import read_key

if TYPE_CHECKING:
    from openai import AsyncOpenAI
    from openai.types.chat import ChatCompletion

_OLLAMA_PORT = 11434


def connect(provider: str, model_id: str, base_urls: Mapping[str, str]) -> "Model[AsyncOpenAI]":
    require_extra("openai", "openai")
    if provider == "ollama":
        # An OpenAI key that happens to be set is none of Ollama's business.
        url = _ollama_url(base_urls.get(provider) or os.environ.get("OLLAMA_HOST") or "127.0.0.1")
        return Model(partial(_open, url, ""), partial(_complete, provider, model_id), _close, is_local=True)
    base_url, key = (
        os.environ.get("OPENAI_BASE_URL") or "https://api.openai.com/v1",
        read_key("OPENAI_API_KEY"),
    )
    if not key and not os.environ.get("OPENAI_BASE_URL"):
        raise ConfigError(f"{provider}:{model_id} needs a key; set OPENAI_API_KEY, or OPENAI_BASE_URL")
    address = urlsplit(base_url)
    dialect = "ollama" if address.netloc.endswith(f":{_OLLAMA_PORT}") else provider
    # A server on this machine that wants a key may be a gateway to paid models.
    is_local = not key and address.hostname in ("localhost", "127.0.0.1", "::1")
    return Model(
        partial(_open, base_url, key), partial(_complete, dialect, model_id), _close, base_url, is_local
    )


def _ollama_url(host: str) -> str:
    host = host.rstrip("/")
    if "://" not in host:
        host = f"http://{host}" if ":" in host else f"http://{host}:{_OLLAMA_PORT}"
    return f"{host.removesuffix('/v1')}/v1"


def _open(base_url: str, key: str) -> "AsyncOpenAI":
    from openai import AsyncOpenAI

    return AsyncOpenAI(base_url=base_url, api_key=key or "unused", max_retries=0, timeout=None)


async def _close(client: "AsyncOpenAI") -> None:
    await client.close()


async def _complete(dialect: str, model_id: str, client: "AsyncOpenAI", request: Request) -> Completion:
    import openai

    messages: list[Any] = [{"role": "system", "content": request.system}] if request.system else []
    messages += [{"role": role, "content": text} for role, text in request.messages]
    options: dict[str, Any] = {"reasoning_effort": request.thinking} if request.thinking else {}
    if dialect == "ollama":
        options |= {"max_tokens": request.max_output, "temperature": request.temperature}
    else:
        options["max_completion_tokens"] = request.max_output
    with other_failures(dialect):
        try:
            reply = await client.chat.completions.create(model=model_id, messages=messages, **options)
        except openai.APIStatusError as error:
            raise http_failure(dialect, error.status_code, error.body, error.response.headers) from None
        if not reply.usage and (problem := getattr(reply, "error", None)):  # OpenRouter puts some in a 200.
            code = problem.get("code") if isinstance(problem, dict) else None
            raise http_failure(dialect, code if isinstance(code, int) else 502, problem, {})
        return _completion(reply)


def _completion(reply: "ChatCompletion") -> Completion:
    counts, usage = reply.usage, None
    if counts and counts.prompt_tokens is not None:
        details = counts.prompt_tokens_details
        cached, written = (details.cached_tokens, details.cache_write_tokens) if details else (0, 0)
        usage = Usage.of_whole_input(
            counts.prompt_tokens, cached or 0, counts.completion_tokens, written or 0
        )
    choice = reply.choices[0] if reply.choices else None
    ending, cost = choice and choice.finish_reason, getattr(counts, "cost", None)
    return Completion(
        (choice and choice.message and choice.message.content) or "",
        usage,
        cut_off=ending == "length",
        blocked="content_filter" if ending == "content_filter" else "",
        cost=to_nanos(Decimal(str(cost))) if isinstance(cost, int | float) and cost >= 0 else None,
        reported={"model": reply.model, "usage": counts and counts.to_dict(mode="json", exclude_none=True)},
    )
