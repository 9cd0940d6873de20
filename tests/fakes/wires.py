"""Each vendor's request and reply as the scripted model needs them, with the vendor's rules for tool use.

A reader gives the system prompt, the text of each turn, the output cap, and whether tools may be called.
It raises `BrokenRuleError` where the vendor documents a 400.
"""

import base64
import copy
import hashlib
import json
import secrets


class BrokenRuleError(Exception):
    pass


def require(condition, complaint):
    if not condition:
        raise BrokenRuleError(complaint)


def sign(*parts):
    return base64.b64encode(hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).digest()).decode()


def call_text(name, arguments):
    return json.dumps({"name": name, "arguments": arguments})


def read_gemini(body):
    contents, asked = body["contents"], []
    for content in contents:
        parts = content["parts"]
        answered = [(r.get("id"), r["name"]) for part in parts if (r := part.get("functionResponse"))]
        require(answered == asked, "The function response parts must match the function call parts.")
        calls = [part for part in parts if "functionCall" in part]
        asked = [(part["functionCall"].get("id"), part["functionCall"]["name"]) for part in calls]
        for first in calls[:1]:
            signature = first.get("thoughtSignature", "").replace("-", "+").replace("_", "/")
            require(signature == sign(first["functionCall"]), "Function call is missing a thought_signature.")
    require(not asked and contents[0]["role"] == "user", "A function call must follow a user turn.")
    mode = body.get("toolConfig", {}).get("functionCallingConfig", {}).get("mode")
    return (
        body.get("systemInstruction", {"parts": [{"text": ""}]})["parts"][0]["text"],
        [
            "\n".join(_gemini_text(part) for part in each["parts"] if not part.get("thought"))
            for each in contents
        ],
        body["generationConfig"]["maxOutputTokens"],
        "tools" in body and mode != "NONE",
    )


def _gemini_text(part):
    if call := part.get("functionCall"):
        return call_text(call["name"], call.get("args"))
    return part["functionResponse"]["response"]["output"] if "functionResponse" in part else part["text"]


def write_gemini(reply, usage, _):
    parts = [{"text": "A private thought.", "thought": True}] + [{"text": reply.text}] * bool(reply.text)
    for place, (name, arguments) in enumerate(reply.calls):
        call = {"id": secrets.token_hex(4), "name": name, "args": arguments}
        parts.append({"functionCall": call} | ({} if place else {"thoughtSignature": sign(call)}))
    ending = {"length": "MAX_TOKENS"}.get(reply.ending, reply.ending.upper())
    body = {"candidates": [{"content": {"role": "model", "parts": parts}, "finishReason": ending}]}
    if reply.ending == "continuation":
        body["candidates"][0]["continuationToken"] = "bW9yZQ=="
    if reply.ending == "blocked":
        body = {"promptFeedback": {"blockReason": "SAFETY"}}
    if usage:
        body["usageMetadata"] = {
            "promptTokenCount": usage[0] + usage[1],
            "cachedContentTokenCount": usage[1],
            "candidatesTokenCount": usage[2] - usage[2] // 2,
            "thoughtsTokenCount": usage[2] // 2,
        }
    return body | {"modelVersion": "served-model"}


def _anthropic_prefix(body, messages):
    unmarked = [
        [{k: v for k, v in b.items() if k != "cache_control"} for b in m["content"]] for m in messages
    ]
    return sign(body.get("system"), body.get("tools"), unmarked)


def read_anthropic(body):
    messages, asked = body["messages"], []
    for place, message in enumerate(messages):
        blocks = message["content"]
        answered = [block.get("tool_use_id") for block in blocks[: len(asked)]]
        results = [block for block in blocks if block["type"] == "tool_result"]
        require(
            answered == asked and len(results) == len(asked), "Each tool_use needs a tool_result after it."
        )
        require(blocks and all(b.get("text", "x").strip() for b in blocks), "Text blocks must be non-empty.")
        asked = [block["id"] for block in blocks if block["type"] == "tool_use"]
        require(not asked or "tools" in body, "Requests with tool_use blocks must define tools.")
        for thought in (block for block in blocks if block["type"] == "thinking"):
            is_intact = thought["signature"] == _anthropic_prefix(body, messages[:place])
            require(is_intact, "Invalid signature in thinking block: the conversation before it changed.")
    messages = after_context_editing(body)
    return (
        body.get("system", [{"text": ""}])[0]["text"],
        ["\n".join(filter(None, map(_anthropic_text, message["content"]))) for message in messages],
        body["max_tokens"],
        "tools" in body and body.get("tool_choice") != {"type": "none"},
    )


def after_context_editing(body):
    messages = copy.deepcopy(body["messages"])
    results = [block for each in messages for block in each["content"] if block["type"] == "tool_result"]
    for edit in body.get("context_management", {}).get("edits", ()):
        require(edit["type"] == "clear_tool_uses_20250919" and edit["trigger"]["value"] > 0, "Invalid edit.")
        for result in results[: -edit["keep"]["value"]] if len(results) > edit["trigger"]["value"] else ():
            result["content"] = "[cleared]"
    return messages


def _anthropic_text(block):
    if block["type"] == "tool_use":
        return call_text(block["name"], block["input"])
    return block.get("text") or block.get("content")


def write_anthropic(reply, usage, body):
    names = ("input_tokens", "cache_read_input_tokens", "output_tokens", "cache_creation_input_tokens")
    thought = {"type": "thinking", "thinking": "", "signature": _anthropic_prefix(body, body["messages"])}
    uses = [
        {"type": "tool_use", "id": f"toolu_{secrets.token_hex(8)}", "name": name, "input": arguments}
        for name, arguments in reply.calls
    ]
    endings = {"stop": "tool_use" if uses else "end_turn", "length": "max_tokens", "blocked": "refusal"}
    return {
        "type": "message",
        "role": "assistant",
        "model": "served-model",
        "content": [thought, *[{"type": "text", "text": reply.text}] * bool(reply.text), *uses],
        "stop_reason": endings[reply.ending],
    } | ({"usage": dict(zip(names, usage, strict=False))} if usage else {})


def chat_text(message):
    content = message["content"] or ""
    return content if isinstance(content, str) else "".join(part["text"] for part in content)


def read_chat(body):
    turns, asked, last_role = [], [], None
    for message in (each for each in body["messages"] if each["role"] != "system"):
        expected = asked.pop(0) if asked else None
        require(message.get("tool_call_id") == expected, "Tool messages must answer each tool_call_id.")
        require((last_role, message["role"]) != ("tool", "user"), "Unexpected role 'user' after role 'tool'.")
        calls = message.get("tool_calls", [])
        asked += [call["id"] for call in calls]
        if calls:
            require(message.get("reasoning_content") == sign(asked), "reasoning_content must be passed back.")
        written = [call_text(c["function"]["name"], json.loads(c["function"]["arguments"])) for c in calls]
        text = "\n".join(filter(None, [chat_text(message), *written]))
        turns.append(f"{turns.pop()}\n{text}" if last_role == message["role"] == "tool" else text)
        last_role = message["role"]
    require(not asked, "Tool messages must answer each tool_call_id.")
    return (
        "".join(chat_text(message) for message in body["messages"] if message["role"] == "system"),
        turns,
        body.get("max_completion_tokens") or body["max_tokens"],
        "tools" in body and body.get("tool_choice") != "none",
    )


def write_chat(reply, usage, _):
    message, ending = (
        {"content": reply.text or None},
        {"blocked": "content_filter"}.get(reply.ending, reply.ending),
    )
    if reply.calls:
        ids = [f"call_{secrets.token_hex(8)}" for _ in reply.calls]
        message["reasoning_content"] = sign(ids)
        message["tool_calls"] = [
            {"id": id, "type": "function", "function": {"name": name, "arguments": json.dumps(arguments)}}
            for id, (name, arguments) in zip(ids, reply.calls, strict=True)
        ]
        ending = "tool_calls" if ending == "stop" else ending
    body = {"model": "served-model", "choices": [{"message": message, "finish_reason": ending}]}
    if usage:
        body["usage"] = {
            "prompt_tokens": usage[0] + usage[1],
            "prompt_tokens_details": {"cached_tokens": usage[1]},
            "completion_tokens": usage[2],
        }
    return body


def read_responses(body):
    items = [item for item in body["input"] if item.get("role") != "system"]
    asked, answered = (
        [item["call_id"] for item in items if item.get("type") == kind]
        for kind in ("function_call", "function_call_output")
    )
    require(asked == answered, "No tool output found for function call.")
    thoughts = [item.get("encrypted_content") for item in items if item.get("type") == "reasoning"]
    require(all(thoughts), "Items are not persisted when `store` is set to false.")
    require(
        bool(thoughts) == bool(asked), "A function_call was provided without its required reasoning item."
    )
    texts = (item.get("arguments") or item.get("output") or item.get("content") for item in items)
    return (
        "".join(chat_text(item) for item in body["input"] if item.get("role") == "system"),
        [chat_text({"content": text}) for text in texts if text],
        body["max_output_tokens"],
        body.get("tool_choice") == "auto",
    )


def write_responses(reply, usage, body):
    secret = "opaque" if "reasoning.encrypted_content" in body.get("include", ()) else None
    output = [{"type": "reasoning", "id": "rs_1", "summary": [], "encrypted_content": secret}]
    if reply.text:
        output.append(
            {"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": reply.text}]}
        )
    output += [
        {
            "type": "function_call",
            "call_id": secrets.token_hex(8),
            "name": name,
            "arguments": json.dumps(given),
        }
        for name, given in reply.calls
    ]
    counts = {
        "input_tokens": usage[0] + usage[1],
        "input_tokens_details": {"cached_tokens": usage[1]},
        "output_tokens": usage[2],
    }
    return {"object": "response", "model": "served-model", "output": output, "usage": counts}


WIRES = {
    ":generateContent": (read_gemini, write_gemini),
    "/messages": (read_anthropic, write_anthropic),
    "/chat/completions": (read_chat, write_chat),
    "/responses": (read_responses, write_responses),
}
