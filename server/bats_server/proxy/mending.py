"""Repairs what an upstream sends. Most hosts let small faults pass, and the SDK rejects the whole message."""

import json
import logging
from collections.abc import Awaitable, Callable
from functools import cache
from typing import Any

from mcp_types import jsonrpc_message_adapter
from mcp_types.methods import validate_server_result
from pydantic import ValidationError

from bats_policies.loose_json import Json, encodable
from bats_server.errors import clip

logger = logging.getLogger(__name__)

Fits = Callable[[Json], bool]

_LEGACY = "2025-11-25"
# For each list: its field, and what an item cannot do without.
_LISTS = {
    "tools/list": ("tools", ("name", "inputSchema")),
    "prompts/list": ("prompts", ("name",)),
    "resources/list": ("resources", ("name", "uri")),
    "resources/templates/list": ("resourceTemplates", ("name", "uriTemplate")),
}
_MINIMAL_INITIALIZE_RESULT = {"capabilities": {}, "serverInfo": {"name": "unnamed", "version": "unknown"}}


@cache
def accept_loose_json() -> None:
    """Patch the SDK's parser to take half an emoji, and raw control characters in a string.

    JavaScript can cut a text in the middle of an emoji, and pydantic's parser then rejects the message. Every
    transport of the SDK parses with this one adapter, and none has a hook that comes before it.
    """
    strictly = jsonrpc_message_adapter.validate_json

    def leniently(data: str | bytes, **options: Any) -> Any:
        try:
            return strictly(data, **options)
        except ValidationError:
            text = data if isinstance(data, str) else data.decode(errors="replace")
            return strictly(
                encodable(json.dumps(json.loads(text, strict=False), ensure_ascii=False)), **options
            )

    vars(jsonrpc_message_adapter)["validate_json"] = leniently


async def mend(message: Any, call_next: Callable[[Any], Awaitable[Any]]) -> Any:
    """Repair an upstream's result before the SDK validates it. This is client middleware."""
    result, method = await call_next(message), message.method
    if not isinstance(result, dict) or result.get("resultType", "complete") != "complete":
        return result

    def fits(candidate: Json) -> bool:
        try:
            validate_server_result(method, message.context.protocol_version or _LEGACY, candidate)
        except ValidationError:
            return False
        return True

    if method == "tools/call":
        result = {key: value for key, value in result.items() if value is not None}
        return result if _is_plain_text(result) or fits(result) else _mend_call_result(result, fits)
    if method in _LISTS:
        return _mend_listing(result, *_LISTS[method], fits)
    if method == "initialize" and not fits(result):
        return _add_valid_fields(
            _MINIMAL_INITIALIZE_RESULT | {"protocolVersion": result.get("protocolVersion")}, result, fits
        )
    return result


def _is_plain_text(result: Json) -> bool:
    """Tell whether a result is just one text block. That usual case is not worth validating twice."""
    match result:
        case {"content": [{"type": "text", "text": str(), **extras}], **others}:
            return not (extras or others)
    return False


def _mend_call_result(result: Json, fits: Fits) -> Json:
    given = result.get("content") or []
    frame = {"content": [], "resultType": "complete"}
    blocks = [
        _mend_block(each, lambda block: fits(frame | {"content": [block]})) for each in _wrap_in_list(given)
    ]
    structured = result.get("structuredContent")
    if structured is not None and not isinstance(structured, dict):
        result = result | {"structuredContent": {"result": structured}}
    return _add_valid_fields(
        frame | {"content": blocks, "isError": bool(result.get("isError"))}, result, fits, ("content",)
    )


def _mend_block(given: Any, fits: Fits) -> Json:
    """Return a content block as it is if it is valid, and otherwise as a text block."""
    if isinstance(given, dict) and fits(given):
        return given
    shown = given["text"] if isinstance(given, dict) and "text" in given else given
    return {
        "type": "text",
        "text": shown if isinstance(shown, str) else json.dumps(shown, ensure_ascii=False),
    }


def _mend_listing(result: Json, field: str, needed: tuple[str, ...], fits: Fits) -> Json:
    items = [item for item in _wrap_in_list(result.get(field) or []) if isinstance(item, dict)]
    if field == "tools":
        items = [item | {"inputSchema": _input_schema(item.get("inputSchema"))} for item in items]
    if fits(whole := result | {field: items}):
        return whole

    def item_fits(item: Json) -> bool:
        return fits(result | {field: [item]})

    kept = []
    for item in items:
        core = {key: item.get(key) for key in needed} | {"name": item.get("name", item.get(needed[-1]))}
        if item_fits(core):
            kept.append(_add_valid_fields(core, item, item_fits))
        else:
            logger.warning("an entry of the server's %s is left out: %s", field, clip(json.dumps(item), 200))
    return result | {field: kept}


def _input_schema(given: object) -> Json:
    """Return an input schema in the shape that every revision of the protocol takes."""
    schema = {**given, "type": "object"} if isinstance(given, dict) else {"type": "object"}
    if isinstance(properties := schema.get("properties"), dict):
        schema["properties"] = {
            name: each if isinstance(each, dict) else {} for name, each in properties.items()
        }
    else:
        schema.pop("properties", None)
    if not (
        isinstance(names := schema.get("required"), list) and all(isinstance(each, str) for each in names)
    ):
        schema.pop("required", None)
    return schema


def _add_valid_fields(core: Json, given: Json, fits: Fits, settled: tuple[str, ...] = ()) -> Json:
    """Return `core` with each field of `given` that leaves it valid, except those in `settled`."""
    for key, value in given.items():
        if key not in settled and fits(wider := core | {key: value}):
            core = wider
    return core


def _wrap_in_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]
