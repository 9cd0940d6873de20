"""OpenAI's Responses format. Its reasoning models take tools only in this one."""

import json
from collections.abc import Iterator
from typing import Any

from bats_policies.loose_json import Json
from bats_server.models.model import Completion, Message, NativeCall, Request
from bats_server.models.openai_chat import BREAKPOINT, arguments_in, objects, refusal_of, stable_places
from bats_server.pricing.reported_usage import read_usage

FORM = "responses"


def fields(request: Request, options: dict[str, Any], *, marks_cache: bool) -> dict[str, Any]:
    """Return the fields of a Responses request. `options` have the names of a chat completion's."""
    effort = options.get("reasoning_effort")
    shared = {name: value for name, value in options.items() if name != "reasoning_effort"}
    return {
        **prompt(request, marks_cache=marks_cache),
        **shared,
        **({"reasoning": {"effort": effort}} if effort else {}),
        "max_output_tokens": request.max_output,
        # Nothing is kept at OpenAI, so its reasoning has to travel with the conversation.
        "store": False,
        "include": ["reasoning.encrypted_content"],
    }


def prompt(request: Request, *, marks_cache: bool = False) -> dict[str, Any]:
    items: list[dict[str, Any]] = [{"role": "system", "content": request.system}] if request.system else []
    items += [item for message in request.messages for item in _items(message)]
    if marks_cache:
        _mark_stable_prefix(items, changing=len(list(_items(request.messages[-1]))))
    if not request.tools:
        return {"input": items}
    tools = [{"type": "function", **tool._asdict(), "strict": False} for tool in request.tools]
    return {"input": items, "tools": tools, "tool_choice": "auto" if request.may_call else "none"}


def _items(message: Message) -> Iterator[dict[str, Any]]:
    native = message.native
    if native and native.form == FORM:
        yield from map(dict, native.as_given)
        return
    for result in message.results_with_the_text:
        yield {"type": "function_call_output", "call_id": result.call.id, "output": result.text}
    if message.text and not message.results:
        yield {"role": message.role, "content": message.text}
    for call in native.calls if native else ():
        arguments = json.dumps(call.arguments, ensure_ascii=False)
        yield {"type": "function_call", "call_id": call.id, "name": call.name, "arguments": arguments}


def _mark_stable_prefix(items: list[dict[str, Any]], changing: int) -> None:
    can_carry_one = ["output" in item or item.get("role") in ("system", "user") for item in items]
    for place in stable_places(can_carry_one, changing):
        field = "output" if "output" in items[place] else "content"
        items[place][field] = [{"type": "input_text", "text": items[place][field], **BREAKPOINT}]


def completion(body: Json) -> Completion:
    items = objects(body.get("output"))
    parts = [part for item in items if item.get("type") == "message" for part in objects(item.get("content"))]
    calls = tuple(
        NativeCall(str(item.get("call_id")), str(item.get("name")), arguments_in(item.get("arguments")))
        for item in items
        if item.get("type") == "function_call"
    )
    reason = next((each.get("reason") for each in objects([body.get("incomplete_details")])), None)
    refusal = " ".join(str(part["refusal"]) for part in parts if part.get("refusal"))
    return Completion(
        "".join(str(part.get("text") or "") for part in parts),
        read_usage(body),
        cut_off=reason == "max_output_tokens",
        blocked=refusal_of(refusal, reason),
        calls=calls,
        form=FORM,
        as_given=tuple(items),
    )
