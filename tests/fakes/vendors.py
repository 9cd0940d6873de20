"""Chat-completion servers with the quirks that real vendors have. Each keeps its own honest bill."""

import threading
from collections import Counter
from dataclasses import dataclass

from tests.fakes.loopback import Loopback, Response
from tests.fakes.models import PLAN
from tests.fakes.wires import chat_text

INPUT_NANOS, OUTPUT_NANOS = 1_000, 10_000
PRICES = "1/1/10"


@dataclass(frozen=True)
class Vendor:
    obeys: tuple[str, ...] = ("max_tokens",)
    rejects: tuple[str, ...] = ()
    wants_to_write: int = 300
    reasoning_apart: bool = False
    """As xAI, which counts it only in the total."""
    states_cost: str = ""
    """`credits` as OpenRouter, `byok` as OpenRouter with the user's own key, or `ticks` as xAI."""
    markup: int = 1
    content_in_parts: bool = False


DEEPSEEK = Vendor(wants_to_write=8000)
MISTRAL = Vendor(rejects=("max_completion_tokens", "reasoning_effort"), content_in_parts=True)
OPENAI_REASONING = Vendor(obeys=("max_completion_tokens",), rejects=("max_tokens",), wants_to_write=8000)
XAI = Vendor(reasoning_apart=True, states_cost="ticks")
OPENROUTER_BYOK = Vendor(states_cost="byok")


class VendorServer(Loopback):
    def __init__(self, vendor):
        super().__init__({"*": self._reply})
        self.vendor = vendor
        self.served = Counter(input=0, output=0, nanos=0)
        self.before_replying = lambda: None
        self._billing = threading.Lock()

    def _reply(self, request):
        vendor, body = self.vendor, request.json
        if rejected := [name for name in vendor.rejects if name in body]:
            return Response({"detail": [{"type": "extra_forbidden", "loc": ["body", rejected[0]]}]}, 422)
        read = sum(len(chat_text(message)) for message in body["messages"]) // 4 + 1
        written = min([vendor.wants_to_write, *(body[name] for name in vendor.obeys if name in body)])
        nanos = vendor.markup * (read * INPUT_NANOS + written * OUTPUT_NANOS)
        with self._billing:
            self.served.update(input=read, output=written, nanos=nanos)
        self.before_replying()
        shown = written // 10 if vendor.reasoning_apart else written
        usage = {"prompt_tokens": read, "completion_tokens": shown, "total_tokens": read + written}
        parts = [
            {"type": "thinking", "thinking": [{"type": "text", "text": "Hm"}]},
            {"type": "text", "text": PLAN},
        ]
        message = {"content": parts if vendor.content_in_parts else PLAN}
        return {
            "choices": [{"message": message, "finish_reason": "stop"}],
            "usage": usage | _cost(vendor, nanos),
        }


def _cost(vendor, nanos):
    upstream = {"cost_details": {"upstream_inference_cost": nanos / 10**9}}
    return {
        "": {},
        "credits": {"cost": nanos / 10**9, "is_byok": False, **upstream},
        "byok": {"cost": 0, "is_byok": True, **upstream},
        "ticks": {"cost_in_usd_ticks": nanos * 10},
    }[vendor.states_cost]


class BreakpointCache:
    """OpenAI's cache from GPT-5.6 on: a prefix is written, and looked up, only at a breakpoint."""

    def __init__(self):
        self.tokens = Counter(read=0, written=0)
        self._stored = set()

    def see(self, body):
        prefix, breakpoints = "", []
        for message in body["messages"]:
            prefix += chat_text(message)
            if (
                not isinstance(message["content"], str)
                and "prompt_cache_breakpoint" in message["content"][-1]
            ):
                assert message["role"] != "assistant"
                breakpoints.append(prefix)
        if body.get("prompt_cache_options", {}).get("mode") != "explicit":
            breakpoints.append(prefix)
        read = max((len(each) for each in breakpoints if each in self._stored), default=0)
        self.tokens.update(read=read // 4, written=(max(map(len, breakpoints), default=0) - read) // 4)
        self._stored.update(breakpoints)
