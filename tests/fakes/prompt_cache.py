"""A provider's prompt cache: what a request reads from it, and what it writes."""

import hashlib
import time
from itertools import accumulate


def tokens_of(parts):
    return sum(len(part) // 4 for part in parts)


class PromptCache:
    """A prefix is stored at each mark, and found again until its lifetime has passed without a use.

    As at Anthropic, a change of `tool_choice` or of the thinking budget voids all but the head.
    """

    def __init__(self):
        self._expiry = {}

    def serve(self, asked, parts):
        """Return the tokens that are read and those that are written."""
        now, marks = time.time_ns() / 1e9, asked.marks
        if marks is None:
            marks = [len(parts)]
        salted = [parts[0], f"{asked.tools_are_off} {asked.thinking_budget}{''.join(parts[1:2])}", *parts[2:]]
        prefixes = list(accumulate(salted[: len(parts)], _chained, initial=""))
        stored = (n for n in range(max(marks, default=0), 0, -1) if self._expiry.get(prefixes[n], 0) > now)
        hit = next(stored, 0)
        for length in {hit, *marks} - {0}:
            self._expiry[prefixes[length]] = now + asked.cache_seconds
        return tokens_of(parts[:hit]), tokens_of(parts[hit : max(marks, default=0)])


def _chained(prefix, part):
    return hashlib.md5(f"{prefix}{part}".encode()).hexdigest()
