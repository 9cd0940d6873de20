"""Claude through Anthropic's SDK. Its API rejects sampling parameters, so none is sent."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from bats_policies.usage import Usage
from bats_server.errors import ConfigError, require_extra
from bats_server.models.failures import http_failure, other_failures
from bats_server.models.model import Completion, Model, Request
from bats_server.redaction import read_key

if TYPE_CHECKING:
    from anthropic import AsyncAnthropic

# Our own deadline comes first. Naming one also lifts the SDK's limit on `max_tokens` without streaming.
_SDK_SECONDS = 3600


def connect(provider: str, model_id: str, _: Mapping[str, str]) -> "Model[AsyncAnthropic]":
    require_extra("anthropic", "anthropic")
    if not any([read_key("ANTHROPIC_API_KEY"), read_key("ANTHROPIC_AUTH_TOKEN")]):
        raise ConfigError(f"{provider}:{model_id} needs a key; set ANTHROPIC_API_KEY")
    return Model(_open, partial(_complete, model_id), lambda client: client.close())


def _open() -> "AsyncAnthropic":
    from anthropic import AsyncAnthropic

    return AsyncAnthropic(max_retries=0, timeout=_SDK_SECONDS)


async def _complete(model_id: str, client: "AsyncAnthropic", request: Request) -> Completion:
    import anthropic

    messages: list[Any] = [{"role": role, "content": [_block(text)]} for role, text in request.messages]
    options: dict[str, Any] = {"output_config": {"effort": request.thinking}} if request.thinking else {}
    if request.system:
        options["system"] = [_block(request.system)]
    if len(messages) > 1:
        # The last message changes on the next turn, so the cached prefix ends just before it.
        messages[-2]["content"][0]["cache_control"] = {"type": "ephemeral"}
    with other_failures("anthropic"):
        try:
            reply = await client.messages.create(
                model=model_id, max_tokens=request.max_output, messages=messages, **options
            )
        except anthropic.APIStatusError as error:
            raise http_failure("anthropic", error.status_code, error.body, error.response.headers) from None
        counts, usage = reply.usage, None
        if counts and counts.input_tokens is not None:
            written = counts.cache_creation_input_tokens or 0
            cached = counts.cache_read_input_tokens or 0
            usage = Usage(counts.input_tokens + written, cached, counts.output_tokens, written)
        return Completion(
            "".join(block.text for block in reply.content or () if block.type == "text"),
            usage,
            cut_off=reply.stop_reason in ("max_tokens", "model_context_window_exceeded"),
            blocked="refusal" if reply.stop_reason == "refusal" else "",
            reported={
                "model": reply.model,
                "usage": counts and counts.to_dict(mode="json", exclude_none=True),
            },
        )


def _block(text: str) -> dict[str, str]:
    return {"type": "text", "text": text}
