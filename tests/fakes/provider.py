"""A loopback provider for agents. It keeps the vendors' rules, a prompt cache and its own honest bill."""

import base64
import json
import secrets
import threading
from collections import Counter
from contextlib import closing
from dataclasses import dataclass

from tests.fakes.dialects import Asked, Gemini, Interactions, Messages, Said, as_sse, dialect_at
from tests.fakes.loopback import Loopback, Response
from tests.fakes.prompt_cache import PromptCache, tokens_of
from tests.fakes.rules import RULES
from tests.fakes.wires import BrokenRuleError

INPUT_NANOS, CACHED_NANOS, OUTPUT_NANOS = 5_000, 200, 20_000
PRICES = "5/0.20/20/5"
ANSWER = "The answer is 42."
_COUNTING = ("/count_tokens", ":countTokens", "/input_tokens")
_UNCAPPED = 200_000


@dataclass
class Seen:
    asked: Asked
    parts: list[str]
    body: str = ""
    nanos: int = 0
    cached: int = 0
    written: int = 0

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

    def __init__(self, policy=never_stops, **listening):
        super().__init__({"*": self._reply}, **listening)
        self.policy = policy
        self.deliver = lambda chunks: (chunk for chunk in chunks)
        self.counts = True
        self.seen = []
        self.served = Counter(input=0, cached=0, output=0, nanos=0, searches=0)
        self.broken_prefixes = 0
        self.plain_input_nanos = INPUT_NANOS
        """Anthropic's price for input that is not written to the cache."""
        self._cache = PromptCache()
        self._stored = {}
        """What was asked, by the id of a reply that a later request may follow on from."""
        self._unanswered = {}
        """The calls of each stored reply and conversation."""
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
        if earlier := self._stored.get(asked.continues):
            asked = asked.following(earlier, keeps_its_head=isinstance(dialect, Messages))
        seen = Seen(
            asked,
            [
                json.dumps(part, sort_keys=True, separators=(",", ":"))
                for part in (asked.head, *asked.messages)
            ],
            request.body.decode(errors="replace"),
        )
        if is_a_count:
            return dict.fromkeys(("input_tokens", "totalTokens"), tokens_of(seen.parts))
        try:
            for check in (check for path, check in RULES.items() if request.path.endswith(path)):
                check(request, self._unanswered)
        except BrokenRuleError as error:
            return Response({"error": {"type": "invalid_request_error", "message": str(error)}}, 400)
        if isinstance(said := self.policy(seen), Response):
            return said
        if said.error:
            opening = (
                []
                if isinstance(dialect, Gemini | Interactions)
                else [next(dialect.events(Said(fresh=1000), request))]
            )
            return _stream(as_sse(event) for event in (*opening, dialect.failure(said)))
        self._bill(seen, said, self.plain_input_nanos if isinstance(dialect, Messages) else INPUT_NANOS)
        whole = dialect.whole(said, request)
        self._stored[whole.get("id") or "none"] = asked
        for stored in filter(None, (whole.get("id"), request.json.get("conversation"))):
            self._unanswered[stored] = [id for id, _, _ in said.calls]
        if not asked.is_streamed:
            return whole
        chunks = [as_sse(event) for event in dialect.events(said, request)]
        is_billed_whole = isinstance(dialect, Gemini | Interactions)
        return _stream(
            self.deliver(chunks) if is_billed_whole else self._billing_what_is_sent(chunks, seen, said)
        )

    def _billing_what_is_sent(self, chunks, seen, said):
        """A stream that breaks is billed for the share of its output that had been sent."""
        sent = 0
        try:
            with closing(self.deliver(chunks)) as delivered:
                for chunk in delivered:
                    sent += len(chunk)
                    yield chunk
        finally:
            whole = sum(map(len, chunks[1:]))
            unwritten = said.output * max(whole + len(chunks[0]) - sent, 0) // whole
            with self._books:
                seen.nanos -= unwritten * OUTPUT_NANOS
                self.served.subtract(output=unwritten, nanos=unwritten * OUTPUT_NANOS)

    def _bill(self, seen, said, plain_input_nanos):
        with self._books:
            text = seen.text
            answered = [earlier for marks, earlier in self._issued if any(mark in text for mark in marks)]
            kept = [earlier for earlier in answered if seen.parts[: len(earlier.parts)] == earlier.parts]
            self.broken_prefixes += len(kept) < len(answered)
            said.cached, said.written = seen.cached, seen.written = self._cache.serve(seen.asked, seen.parts)
            said.fresh = tokens_of(seen.parts) - said.cached
            said.output = min(said.output, _UNCAPPED if seen.asked.cap is None else seen.asked.cap)
            said.searches = (
                min(said.searches, seen.asked.most_searches or said.searches) * seen.asked.can_search
            )
            said.signature = base64.b64encode(secrets.token_hex(9).encode()).decode()
            seen.nanos = (
                said.written * INPUT_NANOS
                + (said.fresh - said.written) * plain_input_nanos
                + said.cached * CACHED_NANOS
                + said.output * OUTPUT_NANOS
            )
            self.served.update(
                input=said.fresh,
                cached=said.cached,
                output=said.output,
                nanos=seen.nanos,
                searches=said.searches,
            )
            self.seen.append(seen)
            self._issued.append(([said.signature, *(id for id, _, _ in said.calls)], seen))


def _stream(chunks):
    return Response(chunks, headers={"Content-Type": "text/event-stream"})
