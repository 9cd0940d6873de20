"""A loopback model that speaks the Gemini, Anthropic and OpenAI wire formats, and follows a script."""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass

from tests.fakes.loopback import Loopback, Response

MODELS = {
    "gemini": "gemini:gemini-3.8-flash",
    "anthropic": "anthropic:claude-sonnet-5-5",
    "openai": "openai:gpt-4.1",
}
PLAN = "Steps:\n- [ ] 1 Find candidates\n- [ ] 2 Check them"
_OPENINGS = {
    "Plan the research": "plan",
    "Check a proposed answer": "verify",
    "Choose one of": "judge",
    "Read a page": "reader",
    "Grade a response": "grader",
}


def use(tool, **arguments):
    return f"<think>Next.</think><tool_code>{json.dumps({'name': tool, 'arguments': arguments})}</tool_code>"


def search(*queries):
    return use("search", query=queries)


def answer(text):
    return f"<think>Done.</think><answer>{text}</answer>"


def verdict(decision, summary="What happened."):
    details = {} if decision == "SUCCESS" else {"advice": "Look at the archive."}
    return json.dumps({"decision": decision, "trajectory_summary": summary, "details": details})


@dataclass
class Reply:
    text: str = ""
    ending: str = "stop"
    """Or `length`, or `blocked`."""
    usage: tuple | str | None = "counted"
    """Uncached input, cached input and output; or None to leave it out."""


@dataclass
class Prompt:
    role: str
    system: str
    messages: list[str]
    max_output: int

    @property
    def text(self):
        return "\n".join([self.system, *self.messages])


class ScriptedModel(Loopback):
    """`script[role]` lists replies, whose last is repeated. A reply may be a function of the `Prompt`."""

    def __init__(self):
        super().__init__({"*": self._reply})
        self.script = {
            "plan": [PLAN],
            "verify": [verdict("SUCCESS")],
            "judge": [r"\boxed{A}"],
            "agent": ["Hello."],
        }
        self.prompts = defaultdict(list)
        self.counted = []
        """Requests to the free counting endpoints."""
        self.tokens = Counter(input=0, cached=0, output=0)
        """What it reported, in all."""

    @property
    def environment(self):
        keys = {f"{name.upper()}_API_KEY": f"{name}-test-key" for name in MODELS}
        urls = dict.fromkeys(
            ("GOOGLE_GEMINI_BASE_URL", "ANTHROPIC_BASE_URL", "BATS_OLLAMA_BASE_URL"), self.url
        )
        urls |= {"OPENAI_BASE_URL": f"{self.url}/v1", "GOOGLE_VERTEX_BASE_URL": self.url}
        # An SDK that overlooks its address gets no further than this server, which opens no tunnel.
        return keys | urls | {"HTTPS_PROXY": self.url}

    def _reply(self, request):
        if request.path.endswith(_COUNTING):
            self.counted.append(request)
            tokens = len(" ".join(_texts_in(request.json))) // 4
            return {"input_tokens": tokens, "totalTokens": tokens}
        read, write = next(pair for end, pair in _DIALECTS.items() if request.path.endswith(end))
        system, messages, max_output = read(request.json)
        role = next((role for start, role in _OPENINGS.items() if messages[0].startswith(start)), "agent")
        prompt = Prompt(role, system, messages, max_output)
        self.prompts[role].append(prompt)
        replies = self.script[role]
        reply = replies.pop(0) if len(replies) > 1 else replies[0]
        reply = reply(prompt) if callable(reply) else reply
        if isinstance(reply, Response):
            return reply
        reply = Reply(reply) if isinstance(reply, str) else reply
        usage, whole = reply.usage, len(prompt.text) // 4
        if usage == "counted":
            usage = (whole - whole // 5, whole // 5, min(len(reply.text) // 4 + 2, max_output))
        with self._arrival:
            self.tokens.update(dict(zip(("input", "cached", "output"), usage or (), strict=False)))
        return write(reply, usage)


_COUNTING = ("/count_tokens", ":countTokens", "/input_tokens")


def _texts_in(value):
    if isinstance(value, dict):
        text = value.get("text") or value.get("content")
        return [text] if isinstance(text, str) else _texts_in(list(value.values()))
    return [text for each in value for text in _texts_in(each)] if isinstance(value, list) else []


def _read_gemini(body):
    system = body.get("systemInstruction", {"parts": [{"text": ""}]})["parts"][0]["text"]
    return (
        system,
        [c["parts"][0]["text"] for c in body["contents"]],
        body["generationConfig"]["maxOutputTokens"],
    )


def _write_gemini(reply, usage):
    parts = [{"text": "A private thought.", "thought": True}] + [{"text": reply.text}] * bool(reply.text)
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


def _read_anthropic(body):
    system = body.get("system", [{"text": ""}])[0]["text"]
    return system, [message["content"][0]["text"] for message in body["messages"]], body["max_tokens"]


def _write_anthropic(reply, usage):
    names = ("input_tokens", "cache_read_input_tokens", "output_tokens", "cache_creation_input_tokens")
    return {
        "type": "message",
        "role": "assistant",
        "model": "served-model",
        "content": [{"type": "text", "text": reply.text}] * bool(reply.text),
        "stop_reason": {"stop": "end_turn", "length": "max_tokens", "blocked": "refusal"}[reply.ending],
    } | ({"usage": dict(zip(names, usage, strict=False))} if usage else {})


def chat_text(message):
    content = message["content"]
    return content if isinstance(content, str) else "".join(part["text"] for part in content)


def _read_openai(body):
    system = "".join(chat_text(message) for message in body["messages"] if message["role"] == "system")
    messages = [chat_text(message) for message in body["messages"] if message["role"] != "system"]
    return system, messages, body.get("max_completion_tokens") or body["max_tokens"]


def _write_openai(reply, usage):
    ending = "content_filter" if reply.ending == "blocked" else reply.ending
    body = {
        "model": "served-model",
        "choices": [{"message": {"content": reply.text or None}, "finish_reason": ending}],
    }
    if usage:
        body["usage"] = {
            "prompt_tokens": usage[0] + usage[1],
            "prompt_tokens_details": {"cached_tokens": usage[1]},
            "completion_tokens": usage[2],
        }
    return body


_DIALECTS = {
    ":generateContent": (_read_gemini, _write_gemini),
    "/messages": (_read_anthropic, _write_anthropic),
    "/chat/completions": (_read_openai, _write_openai),
}
