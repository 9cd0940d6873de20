"""Streaming model APIs, as far as three hosts need them: each asks for the next scripted tool call.

A function takes the request's body and the calls, and gives the tool results so far with its reply.
"""

import json

from tests.fakes.loopback import Response


def _events(*events):
    names = (f"event: {e['type']}\n" if "type" in e else "" for e in events)
    lines = (f"{name}data: {json.dumps(event)}\n\n" for name, event in zip(names, events, strict=True))
    return Response("".join(lines).encode(), headers={"Content-Type": "text/event-stream"})


def _next_call(calls, results, names):
    """Hosts prefix a tool's name with its server's."""
    for tool, arguments in calls[len(results) :][:1]:
        return next(((name, arguments) for name in names if name.endswith(tool) and "bats" in name), None)
    return None


def anthropic(body, calls):
    parts = [
        part
        for message in body["messages"]
        if isinstance(message["content"], list)
        for part in message["content"]
    ]
    results = [part["content"] for part in parts if part["type"] == "tool_result"]
    block, delta = {"type": "text", "text": ""}, {"type": "text_delta", "text": "Done."}
    if call := _next_call(calls, results, [tool["name"] for tool in body.get("tools", ())]):
        block = {"type": "tool_use", "id": f"toolu_{len(results)}", "name": call[0], "input": {}}
        delta = {"type": "input_json_delta", "partial_json": json.dumps(call[1])}
    usage = {"input_tokens": 1, "output_tokens": 1}
    message = {
        "id": f"msg_{len(results)}",
        "type": "message",
        "role": "assistant",
        "model": body["model"],
        "content": [],
        "usage": usage,
    }
    return results, _events(
        {"type": "message_start", "message": message},
        {"type": "content_block_start", "index": 0, "content_block": block},
        {"type": "content_block_delta", "index": 0, "delta": delta},
        {"type": "content_block_stop", "index": 0},
        {
            "type": "message_delta",
            "delta": {"stop_reason": "tool_use" if call else "end_turn"},
            "usage": usage,
        },
        {"type": "message_stop"},
    )


def openai_responses(body, calls):
    results = [item["output"] for item in body["input"] if item.get("type") == "function_call_output"]
    tools = {
        f"{group.get('name')}.{tool.get('name')}": {"name": tool.get("name")}
        | ({} if tool is group else {"namespace": group["name"]})
        for group in body["tools"]
        for tool in group.get("tools", [group])
    }
    item = {"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": "Done."}]}
    if call := _next_call(calls, results, tools):
        item = {
            "type": "function_call",
            "call_id": f"call_{len(results)}",
            "arguments": json.dumps(call[1]),
            **tools[call[0]],
        }
    return results, _events(
        {"type": "response.created", "response": {"id": "response"}},
        {"type": "response.output_item.done", "item": item},
        {"type": "response.completed", "response": {"id": "response"}},
    )


def gemini(body, calls):
    parts = [part for content in body["contents"] for part in content["parts"]]
    results = [part["functionResponse"]["response"] for part in parts if "functionResponse" in part]
    names = [each["name"] for tool in body.get("tools", ()) for each in tool.get("functionDeclarations", ())]
    call = _next_call(calls, results, names)
    part = {"functionCall": {"name": call[0], "args": call[1]}} if call else {"text": "Done."}
    return results, _events(
        {"candidates": [{"content": {"role": "model", "parts": [part]}, "finishReason": "STOP"}]}
    )
