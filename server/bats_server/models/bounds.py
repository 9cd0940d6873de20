"""The most input tokens that a request can have. It is a bound, never an estimate."""

from collections import Counter, deque

from bats_server.models.model import Message, Request

# Roles and separators, and the hidden preamble of some chat templates.
_TOKENS_PER_MESSAGE, _TOKENS_PER_REQUEST = 8, 100
_REMEMBERED = 64
_WORTH_COUNTING = 1000
_COUNT_MARGIN = 50
"""One part in this many."""
_Part = tuple[int, int]
"""A message's hash, and the most tokens that it can have."""


class InputBounds:
    """A message is tokenised by itself, so it has as many tokens in one request as in another.

    A request therefore has at most the tokens of an earlier one, plus a token for each byte of the
    messages that were not in that one. No tokeniser makes a token of less than a byte.
    """

    def __init__(self) -> None:
        self._known: deque[tuple[Counter[_Part], int]] = deque(maxlen=_REMEMBERED)

    def note(self, request: Request, tokens: int) -> None:
        """`tokens` is the provider's count of the request's whole input."""
        self._known.append((_parts(request), tokens))

    def note_count(self, request: Request, tokens: int) -> None:
        """Vendors say that a counting endpoint can be a little short of what is billed."""
        if not isinstance(tokens, int) or tokens <= 0:
            raise ValueError(f"{tokens!r} is not a count of tokens")
        framing = _TOKENS_PER_REQUEST + _TOKENS_PER_MESSAGE * len(request.messages)
        self.note(request, tokens + tokens // _COUNT_MARGIN + framing)

    def is_loose(self, request: Request) -> bool:
        """Whether so much of it is bounded by its bytes that a count is worth asking for."""
        parts = _parts(request)
        return self.of(request) > _WORTH_COUNTING and all(parts != earlier for earlier, _ in self._known)

    def of(self, request: Request) -> int:
        parts = _parts(request)
        by_an_earlier = (tokens + _most_tokens(parts - earlier) for earlier, tokens in self._known)
        return min([_TOKENS_PER_REQUEST + _most_tokens(parts), *by_an_earlier])


def _parts(request: Request) -> Counter[_Part]:
    messages: tuple[tuple[str, str] | Message, ...] = (("system", request.system), *request.messages)
    return Counter((hash((role, text)), len(text.encode()) + _TOKENS_PER_MESSAGE) for role, text in messages)


def _most_tokens(parts: Counter[_Part]) -> int:
    return sum(tokens * count for (_, tokens), count in parts.items())
