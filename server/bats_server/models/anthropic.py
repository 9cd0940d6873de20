"""Claude through Anthropic's SDK. Its API rejects sampling parameters, so none is sent."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from bats_server.errors import ConfigError, require_extra
from bats_server.models.failures import http_failure, other_failures
from bats_server.models.model import Completion, Model, Request
from bats_server.pricing.quirks import quirks_of
from bats_server.pricing.receipts import read_receipt
from bats_server.redaction import read_key

if TYPE_CHECKING:
    from anthropic import AsyncAnthropic

# Our own deadline comes first. Naming one also lifts the SDK's limit on `max_tokens` without streaming.
_SDK_SECONDS = 3600


def connect(provider: str, model_id: str, _: Mapping[str, str]) -> "Model[AsyncAnthropic]":
    require_extra("anthropic", "anthropic")
    if not any([read_key("ANTHROPIC_API_KEY"), read_key("ANTHROPIC_AUTH_TOKEN")]):
        raise ConfigError(f"{provider}:{model_id} needs a key; set ANTHROPIC_API_KEY")
    quirks = quirks_of(provider, "", model_id)
    return Model(
        _open, partial(_complete, model_id), partial(_count, model_id), lambda client: client.close(), quirks
    )


def _open() -> "AsyncAnthropic":
    from anthropic import AsyncAnthropic

    return AsyncAnthropic(max_retries=0, timeout=_SDK_SECONDS)


async def _complete(model_id: str, client: "AsyncAnthropic", request: Request) -> Completion:
    import anthropic

    prompt = _prompt(request)
    if len(messages := prompt["messages"]) > 1:
        # The last message changes on the next turn, so the cached prefix ends just before it.
        messages[-2]["content"][0]["cache_control"] = {"type": "ephemeral"}
    optional = {}
    if request.thinking and "effort" not in request.rejected:
        prompt["output_config"], optional = {"effort": request.thinking}, {"effort": "effort|output_config"}
    with other_failures("anthropic"):
        try:
            reply = await client.messages.create(model=model_id, max_tokens=request.max_output, **prompt)
        except anthropic.APIStatusError as error:
            raise http_failure(
                "anthropic", error.status_code, error.body, error.response.headers, options=optional
            ) from None
        return Completion(
            "".join(block.text for block in reply.content or () if block.type == "text"),
            read_receipt(reply.to_dict(mode="json", warnings=False)),
            cut_off=reply.stop_reason in ("max_tokens", "model_context_window_exceeded"),
            blocked="refusal" if reply.stop_reason == "refusal" else "",
        )


async def _count(model_id: str, client: "AsyncAnthropic", request: Request) -> int:
    return (await client.messages.count_tokens(model=model_id, **_prompt(request))).input_tokens


def _prompt(request: Request) -> dict[str, Any]:
    messages = [{"role": role, "content": [_block(text)]} for role, text in request.messages]
    return {"messages": messages} | ({"system": [_block(request.system)]} if request.system else {})


def _block(text: str) -> dict[str, str]:
    return {"type": "text", "text": text}
