"""Puts the budget on an upstream's result, wherever a host may look for it."""

import json
from typing import Any

from mcp_types import CallToolResult, ContentBlock, EmbeddedResource, TextContent, TextResourceContents, Tool

from bats_policies.block import defuse_result, render_status
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.results import BUDGET_KEY, LONG_RESULT_CHARACTERS, budget_meta, closing_text

STATUS_FIELD = "bats_budget"
_STATUS_SCHEMA = {"type": "string", "description": "What is left of the budget."}


def stamp(result: CallToolResult, session: LedgerSession, remark: str = "") -> CallToolResult:
    """Return the result, defused, with the budget in its last text, its structured content and its `_meta`.

    Some hosts drop a second text block, and some show only the structured content.
    """
    ending = f"{defuse_result(remark)}\n\n{closing_text(session)}".lstrip()
    content, structured = (
        [_defused_block(block) for block in result.content],
        _defused(result.structured_content),
    )
    if structured is not None:
        if not any(isinstance(block, TextContent) for block in content):
            content.append(TextContent(text=json.dumps(structured, ensure_ascii=False)))
        fields = structured if isinstance(structured, dict) else {"result": structured}
        # First, because hosts cut a long result's end.
        structured = {STATUS_FIELD: ending} | {
            key: value for key, value in fields.items() if key != STATUS_FIELD
        }
    if content and isinstance(last := content[-1], TextContent):
        content[-1] = last.model_copy(update={"text": f"{last.text}\n\n{ending}"})
    else:
        content.append(TextContent(text=ending))
    texts = [block for block in content if isinstance(block, TextContent)]
    if sum(len(block.text) for block in texts) > LONG_RESULT_CHARACTERS:
        texts[0].text = f"{render_status(session.budget)}\n\n{texts[0].text}"
    meta = {**(result.meta or {}), BUDGET_KEY: budget_meta(session)}
    return result.model_copy(update={"content": content, "structured_content": structured, "meta": meta})


def advertised(tool: Tool) -> Tool:
    """Return the tool with an output schema that admits the status field."""
    if (schema := tool.output_schema) is not None:
        if schema.get("type", "object") != "object":
            definitions: dict[str, Any] = {
                key: schema[key] for key in ("$defs", "definitions") if key in schema
            }
            schema = {"type": "object", "properties": {"result": schema}, **definitions}
        try:
            schema = _add_status_field(schema, schema)
        except (TypeError, AttributeError):  # It is no schema, so nothing can be held to it.
            schema = None
    return tool.model_copy(update={"output_schema": schema})


def _add_status_field(schema: Any, root: dict[str, Any], depth: int = 0) -> Any:
    """Add the status field to every part of a schema that applies to the object itself.

    A definition is copied, as nested values may share it.
    """
    if not isinstance(schema, dict) or depth > 8:
        return schema
    schema = {**schema, "properties": {**schema.get("properties", {}), STATUS_FIELD: _STATUS_SCHEMA}}
    if (referred := _look_up(schema.get("$ref"), root)) is not None:
        del schema["$ref"]
        schema["allOf"] = [*schema.get("allOf", ()), referred]
    for key in schema.keys() & {"allOf", "anyOf", "oneOf"}:
        schema[key] = [_add_status_field(branch, root, depth + 1) for branch in schema[key]]
    for key in schema.keys() & {"then", "else"}:
        schema[key] = _add_status_field(schema[key], root, depth + 1)
    if "maxProperties" in schema:
        schema["maxProperties"] += 1
    if "propertyNames" in schema:
        schema["propertyNames"] = {"anyOf": [schema["propertyNames"], {"const": STATUS_FIELD}]}
    return schema


def _look_up(reference: object, root: Any) -> Any:
    if not (isinstance(reference, str) and reference.startswith("#/")):
        return None
    for part in reference[2:].split("/"):
        root = root.get(part) if isinstance(root, dict) else None
    return root


def _defused_block(block: ContentBlock) -> ContentBlock:
    if isinstance(block, TextContent):
        return block.model_copy(update={"text": defuse_result(block.text)})
    if isinstance(block, EmbeddedResource) and isinstance(inner := block.resource, TextResourceContents):
        return block.model_copy(
            update={"resource": inner.model_copy(update={"text": defuse_result(inner.text)})}
        )
    return block


def _defused(value: Any) -> Any:
    if isinstance(value, dict):
        return {defuse_result(key): _defused(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_defused(item) for item in value]
    return defuse_result(value) if isinstance(value, str) else value
