"""How much a model's context holds. No server is asked; it is learnt from what one refuses or cuts."""

import json

from bats_server.models.bounds import size_of
from bats_server.models.model import Request

_MIN_WINDOW_TOKENS = 1024
_INPUT_SHARE, _LEAST_OUTPUT_SHARE = 0.7, 0.2
_NARROWING = 0.75
_ESTIMATE_MARGIN = 1.15
_FEWEST_BYTES_PER_TOKEN, _USUAL_BYTES_PER_TOKEN, _MOST_BYTES_PER_TOKEN = 1.0, 3.0, 4.0
# Ordinary text has four to five characters a token.
_IMPLAUSIBLE_CHARACTERS_PER_TOKEN, _DOUBTFUL_CHARACTERS_PER_TOKEN = 6.5, 4.5
_TOKENS_SHORT_OF_FULL = 8
# In a longer prompt, the error of the estimate is larger than the tools are.
_LONGEST_PROMPT_IN_TOOL_SIZES = 8


class Window:
    """A model's context window, as far as it is known, and the bytes that a token was seen to hold."""

    def __init__(self) -> None:
        self.tokens: int | None = None
        """The window's size. It is None until a request has failed to fit."""
        self._bytes_per_token = _USUAL_BYTES_PER_TOKEN
        self._last_whole_count = 0

    @property
    def max_input_bytes(self) -> int | None:
        """Return the most bytes that a request's input should have, or None if the window is unknown."""
        return self.tokens and int(self.tokens * _INPUT_SHARE * self._bytes_per_token)

    def output_cap(self, request: Request, wanted: int) -> int:
        """Return `wanted`, lowered to fit beside the input.

        Some servers refuse a request whose input and output cap together pass the window.
        """
        if self.tokens is None:
            return wanted
        beside_the_input = self.tokens - _ESTIMATE_MARGIN * self._estimate(request)
        return min(wanted, int(max(beside_the_input, self.tokens * _LEAST_OUTPUT_SHARE)))

    def record_uncut_count(self, request: Request, counted: int) -> None:
        """Learn the bytes per token from the count of a request that was not cut."""
        self._last_whole_count = counted
        seen = size_of(request) / counted
        self._bytes_per_token = min(max(seen, _FEWEST_BYTES_PER_TOKEN), _MOST_BYTES_PER_TOKEN)

    def seems_cut(self, request: Request, counted: int) -> bool:
        """Tell whether the server's count is too low for what was sent."""
        is_a_placeholder = counted < _MIN_WINDOW_TOKENS or counted == self._last_whole_count
        fills_a_window = _power_of_two_from(counted) - counted <= _TOKENS_SHORT_OF_FULL
        limit = _DOUBTFUL_CHARACTERS_PER_TOKEN if fills_a_window else _IMPLAUSIBLE_CHARACTERS_PER_TOKEN
        return not is_a_placeholder and _characters_in(request) > limit * counted

    def lacks_the_tools(self, request: Request, counted: int) -> bool:
        """Tell whether the server's count is nearer to that of the text alone than to that with the tools."""
        text, tools = _characters_in(request), len(json.dumps(request.tools))
        is_plausible = text < _IMPLAUSIBLE_CHARACTERS_PER_TOKEN * counted
        is_small = text < _LONGEST_PROMPT_IN_TOOL_SIZES * tools
        return is_plausible and is_small and counted < (text + tools / 2) / _MOST_BYTES_PER_TOKEN

    def narrow_to_a_count(self, request: Request, counted: int) -> bool:
        return self.narrow(request, _power_of_two_from(counted), output=0)

    def narrow(self, request: Request, stated: int | None, output: int) -> bool:
        """Lower the window after `request` did not fit.

        Return False if sending less is not possible, or would not help.
        """
        if self.max_input_bytes is not None and size_of(request) > self.max_input_bytes:
            return False
        if stated and (self.tokens is None or stated < self.tokens):
            narrower = stated
        else:
            narrower = int(_NARROWING * (self.tokens or self._estimate(request) + output))
        if narrower < _MIN_WINDOW_TOKENS:
            return False
        self.tokens = narrower
        return True

    def _estimate(self, request: Request) -> float:
        return size_of(request) / self._bytes_per_token


def _characters_in(request: Request) -> int:
    """Count the characters of a request's text. A run of spaces can be one token, so it counts as one."""
    texts = [request.system, *(text for message in request.messages for text in message.texts)]
    return sum(len(" ".join(text.split())) for text in texts)


def _power_of_two_from(count: int) -> int:
    return 1 << (count - 1).bit_length()
