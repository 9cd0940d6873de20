"""What the vendors reject in an agent's request, each as its documents or its users report."""

import re

from tests.fakes.wires import require

_TAKES_SYSTEM_MESSAGES = re.compile(r"claude-(opus-4-[89]|[a-z]+-[5-9])")
_NOT_UNDER_CHATGPT = ("max_output_tokens", "max_tool_calls")


def check_messages(request, unanswered):
    body = request.json
    messages, thinking = body["messages"], body.get("thinking", {})
    roles = [message["role"] for message in messages]
    for place in (place for place, role in enumerate(roles) if role == "system"):
        require(_TAKES_SYSTEM_MESSAGES.match(body["model"]), 'messages: Unexpected role "system".')
        is_in_place = roles[place - 1 : place] == ["user"] and roles[place + 1 : place + 2] in (
            [],
            ["assistant"],
        )
        require(
            is_in_place, "A system message must follow a user turn, and precede the assistant's or be last."
        )
    if thinking.get("type") == "enabled":
        require(
            1024 <= thinking["budget_tokens"] < body["max_tokens"], "max_tokens must exceed budget_tokens."
        )
    edits = [edit["type"] for edit in body.get("context_management", {}).get("edits", [])]
    is_thinking = thinking.get("type") in ("enabled", "adaptive")
    require(is_thinking or "clear_thinking_20251015" not in edits, "clear_thinking requires thinking.")
    for place, message in enumerate(messages[:-1]):
        if {"server_tool_use", "mcp_tool_use"} & {block["type"] for block in _blocks(message)}:
            sent = {block["type"] for later in messages[place + 1 : place + 3] for block in _blocks(later)}
            is_pending = not any(block["type"].endswith("_tool_result") for block in _blocks(message))
            require(not is_pending or sent == {"tool_result"}, "Only results may follow a pending tool.")
    answered = {block.get("tool_use_id") for message in messages for block in _blocks(message)}
    is_in_a_thread = "previous_message_id" in body.get("thread", {})
    require(not is_in_a_thread or body.get("tool_choice") != {"type": "none"}, "thread_fingerprint_mismatch")
    stored = unanswered.get(body.get("thread", {}).get("previous_message_id"), ())
    require(answered.issuperset(stored), "Each tool_use needs a tool_result.")


def check_responses(request, unanswered):
    body = request.json
    for name in _NOT_UNDER_CHATGPT if "chatgpt-account-id" in request.headers else ():
        require(name not in body, f"Unsupported parameter: {name}")
    items = body["input"] if isinstance(body["input"], list) else []
    answered = {item.get("call_id") for item in items if item.get("type") == "function_call_output"}
    stored = unanswered.get(body.get("previous_response_id") or body.get("conversation"), ())
    require(answered.issuperset(stored), "No tool output found for function call.")


def _blocks(message):
    return [{"type": "text"}] if isinstance(message["content"], str) else message["content"]


RULES = {"/messages": check_messages, "/responses": check_responses}
