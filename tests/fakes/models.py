"""A loopback model that speaks the Gemini, Anthropic and OpenAI wire formats, and follows a script."""

import json
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

from tests.fakes.loopback import Loopback, Response
from tests.fakes.wires import WIRES, BrokenRuleError, after_context_editing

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
_TAGGED_CALL = re.compile(r'<tool_code>(\{"name": "\w+", "arguments": \{[^<]*\}\})</tool_code>')


def use(tool, **arguments):
    return f"<think>Next.</think><tool_code>{json.dumps({'name': tool, 'arguments': arguments})}</tool_code>"


def search(*queries):
    return use("search", query=queries)


def answer(text):
    return f"<think>Done.</think><answer>{text}</answer>"


def verdict(decision, summary="What happened."):
    details = {} if decision == "SUCCESS" else {"advice": "Look at the archive."}
    checks = [{"constraint": "a port", "status": "satisfied" if decision == "SUCCESS" else "unverifiable"}]
    return json.dumps(
        {"verification": checks, "decision": decision, "trajectory_summary": summary, "details": details}
    )


def quoting(*quotes, url="", status="satisfied", decision="SUCCESS", reason=""):
    rating = {"constraint": "a port", "status": status, "reason": reason, "url": url}
    return json.dumps({"verification": [rating | {"quote": each} for each in quotes], "decision": decision})


@dataclass
class Reply:
    text: str = ""
    ending: str = "stop"
    """Or `length`, or `blocked`."""
    usage: tuple | str | None = "counted"
    """Uncached input, cached input and output; or None to leave it out."""
    calls: tuple = ()
    """Native ones, as names and arguments."""


@dataclass
class Prompt:
    role: str
    system: str
    messages: list[str]
    max_output: int
    may_call: bool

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
        self.calls_natively = True
        self.shows_tools = True
        """False for a chat template that has no place for them."""
        self.broken_rules = []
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

    def _size_of_the_tools(self, request):
        return len(json.dumps(request.json.get("tools", ""))) if self.shows_tools else 0

    def _reply(self, request):
        if request.path.endswith(_COUNTING):
            self.counted.append(request)
            body = request.json
            body = body | {"messages": after_context_editing(body)} if "context_management" in body else body
            tokens = (len(" ".join(_texts_in(body))) + self._size_of_the_tools(request)) // 4
            return {"input_tokens": tokens, "totalTokens": tokens}
        read, write = next(pair for end, pair in WIRES.items() if request.path.endswith(end))
        try:
            system, messages, max_output, may_call = read(request.json)
        except BrokenRuleError as error:
            self.broken_rules.append(str(error))
            return Response({"error": {"message": str(error)}}, 400)
        role = next((role for start, role in _OPENINGS.items() if messages[0].startswith(start)), "agent")
        prompt = Prompt(role, system, messages, max_output, may_call)
        self.prompts[role].append(prompt)
        replies = self.script[role]
        reply = replies.pop(0) if len(replies) > 1 else replies[0]
        reply = reply(prompt) if callable(reply) else reply
        if isinstance(reply, Response):
            return reply
        reply = Reply(reply) if isinstance(reply, str) else reply
        usage, whole = reply.usage, (len(prompt.text) + self._size_of_the_tools(request)) // 4
        if usage == "counted":
            usage = (whole - whole // 5, whole // 5, min(len(reply.text) // 4 + 2, max_output))
        with self._arrival:
            self.tokens.update(dict(zip(("input", "cached", "output"), usage or (), strict=False)))
        reply = _with_native_calls(reply) if may_call and self.calls_natively else reply
        return write(reply, usage, request.json)


_COUNTING = ("/count_tokens", ":countTokens", "/input_tokens")


def _texts_in(value):
    if isinstance(value, dict):
        if "name" in value and value.keys() & {"args", "input", "arguments"}:
            return [json.dumps(value)]
        text = value.get("text") or value.get("content") or value.get("output")
        return [text] if isinstance(text, str) else _texts_in(list(value.values()))
    return [text for each in value for text in _texts_in(each)] if isinstance(value, list) else []


def _with_native_calls(reply):
    """As a model that is offered tools gives the calls that the script wrote in our tags."""
    calls = [json.loads(written) for written in _TAGGED_CALL.findall(reply.text)]
    text = _TAGGED_CALL.sub("", reply.text)
    return replace(
        reply, text=text, calls=[*reply.calls, *((call["name"], call["arguments"]) for call in calls)]
    )
