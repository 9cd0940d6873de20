"""The wire formats, from the provider's side: what a request holds, and how a reply is written."""

import json
from dataclasses import dataclass, field, replace


@dataclass
class Asked:
    head: list
    """The system prompt and the tools."""
    messages: list
    tool_names: list
    tools_are_off: bool
    cap: int | None
    is_streamed: bool
    can_search: bool = False
    most_searches: int | None = None
    marks: list | None = None
    """The lengths of the prefixes that it asks to have cached, the head being 1. None if it is automatic."""
    cache_seconds: int = 300
    thinking_budget: int | None = None
    continues: str = ""
    forced_tool: str = ""

    def following(self, earlier, keeps_its_head):
        """As the model sees it, after the stored conversation."""
        head = {"head": earlier.head, "tool_names": earlier.tool_names} if keeps_its_head else {}
        return replace(self, messages=[*earlier.messages, *self.messages], marks=None, **head)


@dataclass
class Said:
    text: str = ""
    calls: list = field(default_factory=list)
    """Each an id, a name and the arguments. Arguments that are a string go to a custom tool."""
    output: int = 400
    searches: int = 0
    signature: str = "c2lnbmVk"
    fresh: int = 0
    cached: int = 0
    written: int = 0
    """The part of `fresh` that went into the cache."""
    error: str = ""
    """The code of an error that the stream ends with, before any output."""


class Messages:
    def read(self, request):
        body = request.json
        messages = [
            [message["role"], self._plain(block)]
            for message in body["messages"]
            for block in self._blocks(message["content"])
        ]
        tools = body.get("tools", [])
        search = [tool for tool in tools if tool.get("name") == "web_search"]
        return Asked(
            [
                [_without(each, "cache_control") for each in part]
                for part in (self._blocks(body.get("system", [])), tools)
            ],
            messages,
            [tool["name"] for tool in tools if tool not in search],
            body.get("tool_choice") == {"type": "none"},
            body.get("max_tokens"),
            bool(body.get("stream")),
            bool(search),
            search[0].get("max_uses") if search else None,
            self._marks(body),
            3600 if b'"1h"' in request.body else 300,
            body.get("thinking", {}).get("budget_tokens"),
            body.get("thread", {}).get("previous_message_id", ""),
            body.get("tool_choice", {}).get("name", ""),
        )

    def _marks(self, body):
        head = [*self._blocks(body.get("system", [])), *body.get("tools", [])]
        blocks = [block for message in body["messages"] for block in self._blocks(message["content"])]
        marks = [length for length, block in enumerate(blocks, 2) if "cache_control" in block]
        is_marked = any("cache_control" in each for each in head)
        return [1] * is_marked + marks + [len(blocks) + 1] * ("cache_control" in body)

    def failure(self, said):
        return {"type": "error", "error": {"type": said.error, "message": "Try again."}}

    def _plain(self, block):
        inner = {"content": [*map(self._plain, self._blocks(block["content"]))]} if "content" in block else {}
        return _without(block, "cache_control") | inner

    def _blocks(self, content):
        return [{"type": "text", "text": content}] if isinstance(content, str) else content

    def whole(self, said, request):
        calls = [
            {"type": "tool_use", "id": id, "name": name, "input": given} for id, name, given in said.calls
        ]
        thinking = {"type": "thinking", "thinking": "", "signature": said.signature}
        return {
            "id": f"msg_{abs(hash(said.signature))}",
            "type": "message",
            "role": "assistant",
            "model": request.json["model"],
            "content": [thinking, {"type": "text", "text": said.text}, *calls],
            "stop_reason": "tool_use" if calls else "end_turn",
            "usage": {
                "input_tokens": said.fresh - said.written,
                "cache_creation_input_tokens": said.written,
                "cache_read_input_tokens": said.cached,
                "output_tokens": said.output,
                "server_tool_use": {"web_search_requests": said.searches, "web_fetch_requests": 0},
            },
        }

    def events(self, said, request):
        whole = self.whole(said, request)
        opening = {
            **whole,
            "content": [],
            "stop_reason": None,
            "usage": {**whole["usage"], "output_tokens": 1},
        }
        yield {"type": "message_start", "message": opening}
        for index, block in enumerate(whole["content"]):
            emptied, deltas = {
                "thinking": ({"signature": ""}, [{"type": "signature_delta", "signature": said.signature}]),
                "text": ({"text": ""}, [{"type": "text_delta", "text": word} for word in _words(said.text)]),
                "tool_use": (
                    {"input": {}},
                    [{"type": "input_json_delta", "partial_json": json.dumps(block.get("input"))}],
                ),
            }[block["type"]]
            yield {"type": "content_block_start", "index": index, "content_block": block | emptied}
            yield from ({"type": "content_block_delta", "index": index, "delta": delta} for delta in deltas)
            yield {"type": "content_block_stop", "index": index}
        yield {
            "type": "message_delta",
            "delta": {"stop_reason": whole["stop_reason"]},
            "usage": whole["usage"],
        }
        yield {"type": "message_stop"}


class Chat:
    def failure(self, said):
        return {"error": {"code": said.error, "message": "Try again."}}

    def _plain(self, message):
        """As it is rendered for the model."""
        content = message.get("content")
        text = "".join(part.get("text", "") for part in content) if isinstance(content, list) else content
        return _without(message, "cache_control") | {"content": text}

    def read(self, request):
        body = request.json
        return Asked(
            [body.get("tools")],
            [self._plain(message) for message in body["messages"]],
            [tool["function"]["name"] for tool in body.get("tools", [])],
            body.get("tool_choice") == "none",
            body.get("max_completion_tokens") or body.get("max_tokens"),
            bool(body.get("stream")),
            forced_tool=_named_in(body.get("tool_choice")),
        )

    def whole(self, said, request):
        calls = [
            {"id": id, "type": "function", "function": {"name": name, "arguments": json.dumps(given)}}
            for id, name, given in said.calls
        ]
        message = {"role": "assistant", "content": said.text} | ({"tool_calls": calls} if calls else {})
        return {
            "id": "chatcmpl-1",
            "object": "chat.completion",
            "created": 1,
            "model": request.json.get("model"),
            "choices": [{"index": 0, "message": message, "finish_reason": "tool_calls" if calls else "stop"}],
            "usage": {
                "prompt_tokens": said.fresh + said.cached,
                "prompt_tokens_details": {"cached_tokens": said.cached},
                "completion_tokens": said.output,
                "total_tokens": said.fresh + said.cached + said.output,
            },
        }

    def events(self, said, request):
        whole = self.whole(said, request)
        [choice], frame = whole["choices"], {**whole, "object": "chat.completion.chunk", "usage": None}
        deltas = [{"role": "assistant"}, *({"content": word} for word in _words(said.text))]
        for index, call in enumerate(choice["message"].get("tool_calls", [])):
            deltas.append(
                {"tool_calls": [{**call, "index": index, "function": call["function"] | {"arguments": ""}}]}
            )
            deltas.append({"tool_calls": [{"index": index, "function": _without(call["function"], "name")}]})
        yield from ({**frame, "choices": [{"index": 0, "delta": delta}]} for delta in deltas)
        yield {**frame, "choices": [{"index": 0, "delta": {}, "finish_reason": choice["finish_reason"]}]}
        if request.json.get("stream_options", {}).get("include_usage"):
            yield {**frame, "choices": [], "usage": whole["usage"]}
        yield "[DONE]"


class Responses:
    def failure(self, said):
        error = {"code": said.error, "message": "Try again."}
        return {"type": "response.failed", "response": {"status": "failed", "error": error, "usage": None}}

    def read(self, request):
        body = request.json
        items = (
            [{"role": "user", "content": body["input"]}] if isinstance(body["input"], str) else body["input"]
        )
        offered = [tool for holder in (body, *items) for tool in holder.get("tools", [])]
        tools = [tool for group in offered for tool in group.get("tools", [group])]
        choice = body.get("tool_choice")
        allowed = choice["tools"] if isinstance(choice, dict) and "tools" in choice else tools
        return Asked(
            [body.get("instructions"), body.get("tools")],
            [_without(item, "id", "internal_chat_message_metadata_passthrough") for item in items],
            [tool["name"] for tool in tools if "name" in tool],
            choice == "none",
            body.get("max_output_tokens"),
            bool(body.get("stream")),
            any(tool["type"] == "web_search" for tool in allowed),
            body.get("max_tool_calls"),
            forced_tool=_named_in(choice),
        )

    def whole(self, said, request):
        searches = [
            {
                "type": "web_search_call",
                "id": f"ws_{n}",
                "status": "completed",
                "action": {"type": "search", "query": "q"},
            }
            for n in range(said.searches)
        ]
        text = {"type": "output_text", "text": said.text, "annotations": []}
        message = {
            "type": "message",
            "id": f"msg_{abs(hash(said.signature))}",
            "role": "assistant",
            "status": "completed",
            "content": [text],
        }
        calls = [
            {"id": f"fc_{id}", "call_id": id, "name": name, "status": "completed"}
            | (
                {"type": "custom_tool_call", "input": given}
                if isinstance(given, str)
                else {"type": "function_call", "arguments": json.dumps(given)}
            )
            for id, name, given in said.calls
        ]
        return {
            "id": f"resp_{abs(hash(said.signature))}",
            "object": "response",
            "model": request.json["model"],
            "status": "completed",
            "output": [*searches, message, *calls],
            "usage": {
                "input_tokens": said.fresh + said.cached,
                "input_tokens_details": {"cached_tokens": said.cached},
                "output_tokens": said.output,
                "output_tokens_details": {"reasoning_tokens": 0},
                "total_tokens": said.fresh + said.cached + said.output,
            },
        }

    def events(self, said, request):
        whole = self.whole(said, request)
        yield {
            "type": "response.created",
            "response": {**whole, "output": [], "usage": None, "status": "in_progress"},
        }
        for index, item in enumerate(whole["output"]):
            place = {"output_index": index, "item_id": item["id"]}
            emptied = {"arguments": ""} if "arguments" in item else {}
            yield {"type": "response.output_item.added", "output_index": index, "item": item | emptied}
            if item["type"] == "message":
                yield {"type": "response.output_text.delta", **place, "content_index": 0, "delta": said.text}
            if emptied:
                yield {"type": "response.function_call_arguments.delta", **place, "delta": item["arguments"]}
            yield {"type": "response.output_item.done", "output_index": index, "item": item}
        yield {"type": "response.completed", "response": whole}


class Gemini:
    def failure(self, said):
        return {"error": {"code": 503, "status": said.error, "message": "Try again."}}

    def read(self, request):
        body = request.json.get("generateContentRequest", request.json)
        tools = body.get("tools", [])
        declared = [
            each
            for tool in tools
            for each in tool.get("functionDeclarations") or tool.get("function_declarations", [])
        ]
        config = body.get("generationConfig", {})
        choice = body.get("toolConfig", {}).get("functionCallingConfig", {})
        return Asked(
            [body.get("systemInstruction"), tools],
            body["contents"],
            [each["name"] for each in declared],
            choice.get("mode") == "NONE",
            config.get("maxOutputTokens") or config.get("max_output_tokens"),
            "stream" in request.path,
            any("googleSearch" in tool for tool in tools),
            forced_tool="".join(choice.get("allowedFunctionNames", [])),
        )

    def whole(self, said, request):
        calls = [
            {"functionCall": {"name": name, "args": given}, "thoughtSignature": said.signature}
            for _, name, given in said.calls
        ]
        candidate = {
            "content": {"role": "model", "parts": [{"text": said.text}, *calls]},
            "finishReason": "STOP",
        }
        if said.searches:
            candidate["groundingMetadata"] = {
                "webSearchQueries": ["", *(f"query {n}" for n in range(said.searches))]
            }
        usage = {
            "promptTokenCount": said.fresh + said.cached,
            "cachedContentTokenCount": said.cached,
            "candidatesTokenCount": said.output,
            "totalTokenCount": said.fresh + said.cached + said.output,
        }
        return {"candidates": [candidate], "usageMetadata": usage}

    def events(self, said, request):
        whole = self.whole(said, request)
        [candidate] = whole["candidates"]
        *leading, last = candidate["content"]["parts"]
        so_far = {"promptTokenCount": whole["usageMetadata"]["promptTokenCount"]}
        for part in leading:
            yield {"candidates": [{"content": {"role": "model", "parts": [part]}}], "usageMetadata": so_far}
        yield {**whole, "candidates": [{**candidate, "content": {"role": "model", "parts": [last]}}]}


class Interactions:
    def failure(self, said):
        return {"event_type": "error", "error": {"code": said.error, "message": "Try again."}}

    def read(self, request):
        body = request.json
        config, tools = body.get("generation_config", {}), body.get("tools", [])
        choice = config.get("tool_choice")
        return Asked(
            [body.get("system_instruction"), tools],
            body["input"] if isinstance(body["input"], list) else [body["input"]],
            [tool["name"] for tool in tools if "name" in tool],
            choice == "none",
            config.get("max_output_tokens"),
            bool(body.get("stream")),
            any(tool["type"] == "google_search" for tool in tools),
            continues=body.get("previous_interaction_id", ""),
            forced_tool="".join(choice["allowed_tools"]["tools"]) if isinstance(choice, dict) else "",
        )

    def whole(self, said, request):
        calls = [
            {"type": "function_call", "id": id, "name": name, "arguments": given}
            for id, name, given in said.calls
        ]
        return {
            "id": f"v1_{abs(hash(said.signature))}",
            "model": request.json["model"],
            "status": "requires_action" if calls else "completed",
            "steps": [{"type": "model_output", "content": [{"type": "text", "text": said.text}]}, *calls],
            "usage": {
                "total_input_tokens": said.fresh + said.cached,
                "total_cached_tokens": said.cached,
                "total_output_tokens": said.output - said.output // 2,
                "total_thought_tokens": said.output // 2,
                "total_tokens": said.fresh + said.cached + said.output,
                "grounding_tool_count": [{"type": "google_search", "count": said.searches}],
            },
        }

    def events(self, said, request):
        whole = self.whole(said, request)
        opening = {"id": whole["id"], "status": "in_progress"}
        yield {"event_type": "interaction.created", "interaction": opening}
        for index, step in enumerate(whole["steps"]):
            yield {"event_type": "step.start", "index": index, "step": _without(step, "content")}
            for text in step.get("content", []):
                yield {"event_type": "step.delta", "index": index, "delta": text}
            yield {"event_type": "step.stop", "index": index}
        yield {"event_type": "interaction.completed", "interaction": _without(whole, "steps")}


def _named_in(choice):
    return choice.get("function", choice).get("name", "") if isinstance(choice, dict) else ""


def dialect_at(path):
    if path.endswith("/interactions"):
        return Interactions()
    named = {"/messages": Messages, "/chat/": Chat, "/responses": Responses, "/models/": Gemini}
    return next((dialect() for part, dialect in named.items() if part in path), None)


def as_sse(event):
    name = f"event: {event['type']}\n" if isinstance(event, dict) and "type" in event else ""
    return f"{name}data: {event if isinstance(event, str) else json.dumps(event)}\n\n".encode()


def _words(text):
    return text.replace(" ", " \0").split("\0")


def _without(item, *names):
    return {name: value for name, value in item.items() if name not in names}
