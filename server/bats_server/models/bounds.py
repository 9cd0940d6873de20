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
_COUNTS_REMEMBERED = 64
_CLOSE_ENOUGH_SHARE = 0.25
"""The uncounted share below which a bound is good enough, so that no older request is looked at."""
_MIN_TOKENS_TO_COUNT = 1000
_COUNT_MARGIN = 50
"""A counting endpoint's figure is raised by one part in this many."""

Parts = frozenset[tuple[int, int, int]]
"""For each part of a request: the most tokens that it can have, its hash, and which repeat of it this is."""


class InputBound(NamedTuple):
    """The most input tokens that a request can have, split by how they are known."""

    counted: int
    """The provider's count of a similar earlier request."""
    uncounted: int
    """The most tokens of the parts that were not in that one."""

    @property
    def tokens(self) -> int:
        return self.counted + self.uncounted


def parts_of(sized: Iterable[tuple[Hashable, int]]) -> Parts:
    """Build the parts from pairs of a content and the most tokens that it can have."""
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
    """Return the size of a request's input in bytes, with a little for each part's framing."""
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
    """Bounds a request's input tokens by the provider's counts of recent requests.

    A message is tokenised by itself, so it has as many tokens in one request as in another. A request
    therefore has at most the tokens of an earlier one, plus a token for each byte of the messages that were
    not in that one. No tokeniser makes a token of less than a byte.
    """

    def __init__(self) -> None:
        self._known: deque[tuple[Parts, int]] = deque(maxlen=_COUNTS_REMEMBERED)

    def remember(self, parts: Parts, tokens: int) -> None:
        """Remember the provider's count of a request's whole input."""
        self._known.append((parts, tokens))

    def remember_count(self, parts: Parts, tokens: object) -> None:
        """Remember a counting endpoint's figure, with a margin.

        Raise `ValueError` if it is no count. Vendors say that such a figure can be a little short of what is
        billed.
        """
        if not isinstance(tokens, int) or tokens <= 0:
            raise ValueError(f"{tokens!r} is not a count of tokens")
        framing = _TOKENS_PER_REQUEST + _TOKENS_PER_PART * len(parts)
        self.remember(parts, tokens + tokens // _COUNT_MARGIN + framing)

    def is_loose(self, parts: Parts) -> bool:
        """Tell whether a count is worth asking for: the request is large, and has not been counted."""
        is_large = self.of(parts).tokens > _MIN_TOKENS_TO_COUNT
        return is_large and all(parts != earlier for earlier, _ in self._known)

    def of(self, parts: Parts) -> InputBound:
        """Return the lowest bound that the recent counts give, looking no further once it is close."""
        best = InputBound(0, _TOKENS_PER_REQUEST + most_tokens(parts))
        for earlier, tokens in reversed(self._known):
            best = min(best, InputBound(tokens, most_tokens(parts - earlier)), key=sum)
            if best.uncounted < _CLOSE_ENOUGH_SHARE * best.counted:
                break
        return best
