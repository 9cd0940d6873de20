"""The most input tokens that a request can have. It is a bound, never an estimate."""

import json
from collections import deque
from collections.abc import Hashable, Iterable
from operator import itemgetter
from typing import NamedTuple

from bats_server.models.model import Message, Request

# Roles and separators, and the hidden preamble of some chat templates.
_TOKENS_PER_PART, _TOKENS_PER_REQUEST = 8, 100
TOOL_PREAMBLE_TOKENS = 1_000
"""Providers add instructions of their own to a request that has tools."""
_RESULT_FRAMING = " " * 40
_REMEMBERED = 64
_NEAR_ENOUGH = 0.25
"""With this little uncounted, no older request is looked at."""
_WORTH_COUNTING = 1000
_COUNT_MARGIN = 50
"""One part in this many."""

Parts = frozenset[tuple[int, int, int]]
"""For each part of a request: the most tokens that it can have, its hash, and which repeat of it this is."""


class Bound(NamedTuple):
    counted: int
    """The provider's count of a similar earlier request."""
    uncounted: int
    """The most tokens of the parts that were not in that one."""

    @property
    def tokens(self) -> int:
        return self.counted + self.uncounted


def parts_of(sized: Iterable[tuple[Hashable, int]]) -> Parts:
    """Return the parts, from each one's content with the most tokens that it can have."""
    parts = []
    repeats: dict[int, int] = {}
    for content, tokens in sized:
        key = hash(content)
        repeat = repeats[key] = repeats.get(key, -1) + 1
        parts.append((tokens + _TOKENS_PER_PART, key, repeat))
    return frozenset(parts)


def parts_of_request(request: Request) -> Parts:
    sized = [(("system", request.system), len(request.system.encode()))]
    for message in request.messages:
        content = _content_of(message)
        thinking = message.native.tokens if message.native else 0
        sized.append(((message.role, content), max(len(content.encode()), thinking)))
    if request.tools:
        sized.append((("tools", tools := json.dumps(request.tools)), len(tools) + TOOL_PREAMBLE_TOKENS))
    return parts_of(sized)


def size_of(request: Request) -> int:
    """In bytes."""
    contents = (request.system, json.dumps(request.tools), *map(_content_of, request.messages))
    return sum(len(content.encode()) + _TOKENS_PER_PART for content in contents)


def _content_of(message: Message) -> str:
    if message.native:
        return message.text + json.dumps(message.native.as_given, ensure_ascii=False)
    results = (f"{call.id} {call.name} {text}{_RESULT_FRAMING}" for call, text in message.results)
    return "".join(results) + message.text


def most_tokens(parts: Parts) -> int:
    return sum(map(itemgetter(0), parts))


class InputBounds:
    """A message is tokenised by itself, so it has as many tokens in one request as in another.

    A request therefore has at most the tokens of an earlier one, plus a token for each byte of the
    messages that were not in that one. No tokeniser makes a token of less than a byte.
    """

    def __init__(self) -> None:
        self._known: deque[tuple[Parts, int]] = deque(maxlen=_REMEMBERED)

    def note(self, parts: Parts, tokens: int) -> None:
        """`tokens` is the provider's count of the request's whole input."""
        self._known.append((parts, tokens))

    def note_count(self, parts: Parts, tokens: object) -> None:
        """Vendors say that a counting endpoint can be a little short of what is billed."""
        if not isinstance(tokens, int) or tokens <= 0:
            raise ValueError(f"{tokens!r} is not a count of tokens")
        framing = _TOKENS_PER_REQUEST + _TOKENS_PER_PART * len(parts)
        self.note(parts, tokens + tokens // _COUNT_MARGIN + framing)

    def is_loose(self, parts: Parts) -> bool:
        """Whether so much of it is bounded by its bytes that a count is worth asking for."""
        is_large = self.of(parts).tokens > _WORTH_COUNTING
        return is_large and all(parts != earlier for earlier, _ in self._known)

    def of(self, parts: Parts) -> Bound:
        best = Bound(0, _TOKENS_PER_REQUEST + most_tokens(parts))
        for earlier, tokens in reversed(self._known):
            best = min(best, Bound(tokens, most_tokens(parts - earlier)), key=sum)
            if best.uncounted < _NEAR_ENOUGH * best.counted:
                break
        return best
