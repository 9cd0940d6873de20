"""A loopback provider for agents. It caches, checks that prefixes hold, and keeps its own honest bill."""

import base64
import json
import secrets
import threading
from collections import Counter
from dataclasses import dataclass

from tests.fakes.dialects import Asked, Said, as_sse, dialect_at
from tests.fakes.loopback import Loopback, Response

INPUT_NANOS, CACHED_NANOS, OUTPUT_NANOS = 5_000, 200, 20_000
PRICES = "5/0.20/20/5"
ANSWER = "The answer is 42."
_COUNTING = ("/count_tokens", ":countTokens", "/input_tokens")
_UNCAPPED = 200_000


@dataclass
class Seen:
    asked: Asked
    parts: list[str]
    nanos: int = 0

    @property
    def text(self):
        return "\n".join(self.parts)

    @property
    def can_call(self):
        return bool(self.asked.tool_names) and not self.asked.tools_are_off


def call(name="work", arguments=None):
    return f"call_{secrets.token_hex(12)}", name, {} if arguments is None else arguments


def never_stops(seen):
    return Said("Working.", [call()]) if seen.can_call else Said(ANSWER)


class Provider(Loopback):
    """`policy` gives a `Said` for each `Seen`. `deliver` may hold back or break the chunks of a stream."""

    def __init__(self, policy=never_stops):
        super().__init__({"*": self._reply})
        self.policy = policy
        self.deliver = lambda chunks: (chunk for chunk in chunks)
        self.counts = True
        self.seen = []
        self.served = Counter(input=0, cached=0, output=0, nanos=0, searches=0)
        self.broken_prefixes = 0
        self._issued = []
        """The mark of each reply that asked for tools, with the request that it answered."""
        self._books = threading.Lock()

    @property
    def environment(self):
        keys = {f"{name}_API_KEY": f"{name.lower()}-test-key" for name in ("ANTHROPIC", "OPENAI", "GEMINI")}
        urls = {
            "ANTHROPIC_BASE_URL": self.url,
            "OPENAI_BASE_URL": f"{self.url}/v1",
            "GOOGLE_GEMINI_BASE_URL": self.url,
        }
        return keys | urls | {"HTTPS_PROXY": self.url}

    def _reply(self, request):
        is_a_count = request.path.endswith(_COUNTING)
        if (
            request.method != "POST"
            or not (dialect := dialect_at(request.path))
            or (is_a_count and not self.counts)
        ):
            return Response({"error": {"message": "Not found"}}, 404)
        asked = dialect.read(request)
        seen = Seen(
            asked,
            [
                json.dumps(part, sort_keys=True, separators=(",", ":"))
                for part in (asked.head, *asked.messages)
            ],
        )
        if is_a_count:
            return dict.fromkeys(("input_tokens", "totalTokens"), _tokens(seen.parts))
        if isinstance(said := self.policy(seen), Response):
            return said
        self._bill(seen, said)
        if not asked.is_streamed:
            return dialect.whole(said, request)
        chunks = [as_sse(event) for event in dialect.events(said, request)]
        return Response(self.deliver(chunks), headers={"Content-Type": "text/event-stream"})

    def _bill(self, seen, said):
        """A change of `tool_choice` voids the cache, as it does at Anthropic."""
        with self._books:
            text = seen.text
            answered = [earlier for marks, earlier in self._issued if any(mark in text for mark in marks)]
            kept = [earlier for earlier in answered if seen.parts[: len(earlier.parts)] == earlier.parts]
            self.broken_prefixes += len(kept) < len(answered)
            said.cached = _tokens(kept[-1].parts) if kept and not seen.asked.tools_are_off else 0
            said.fresh = _tokens(seen.parts) - said.cached
            said.output = min(said.output, seen.asked.cap or _UNCAPPED)
            said.searches = (
                min(said.searches, seen.asked.most_searches or said.searches) * seen.asked.can_search
            )
            said.signature = base64.b64encode(secrets.token_hex(9).encode()).decode()
            seen.nanos = said.fresh * INPUT_NANOS + said.cached * CACHED_NANOS + said.output * OUTPUT_NANOS
            self.served.update(
                input=said.fresh,
                cached=said.cached,
                output=said.output,
                nanos=seen.nanos,
                searches=said.searches,
            )
            self.seen.append(seen)
            self._issued.append(([said.signature, *(id for id, _, _ in said.calls)], seen))


def _tokens(parts):
    return sum(len(part) // 4 for part in parts)
