"""Errors whose message is written for the person or model that will read it."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError

UNREADABLE_CHAR = re.compile(r"[\x00-\x08\x0e-\x1f\x7f-\x9f\ufffd]")
"""A control character or a replacement character. Outside text with many of them is binary data."""


class BatsError(Exception):
    """An expected failure. Its message is one line that names the cause."""


class ConfigError(BatsError):
    """A setting is wrong. The message names the value and the fix."""


class LedgerError(BatsError):
    """The ledger cannot be trusted right now, so nothing may be spent."""


class CallError(BatsError):
    """A tool call that cannot be carried out as it was asked."""


def root_cause(error: BaseException) -> BaseException:
    """Return the first error inside any exception groups. Task groups wrap whatever passes through them."""
    return root_cause(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error


@contextmanager
def ungrouped() -> Iterator[None]:
    """Raise the root cause in place of an exception group."""
    try:
        yield
    except ExceptionGroup as errors:
        raise root_cause(errors) from None


def describe_invalid(error: "ValidationError") -> str:
    """Return the first three problems of a pydantic error in one line, without the input."""
    problems = error.errors(include_input=False)[:3]
    return " ".join(
        clip(f"{'.'.join(map(str, each['loc']))}: {each['msg']}.".lstrip(": "), 200) for each in problems
    )


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the hint for an unknown word: the closest known one, or else all of them."""
    known = list(known)
    close = get_close_matches(word, known, n=1, cutoff=0.7)
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(known)}"


def clip(text: str, length: int) -> str:
    """Return outside text as one line of at most `length` characters, ending in `…` if it was cut."""
    line = " ".join(text[: length * 4].split())
    return line if len(line) <= length else line[: max(length - 1, 0)] + "…"


def require_extra(module: str, extra: str) -> None:
    """Raise `ConfigError`, naming the extra to install, if an optional module is missing."""
    if find_spec(module) is None:
        raise ConfigError(
            f"{module} is not installed; in the bats-mcp checkout, run `uv sync --extra {extra}` "
            f"or `pip install '.[{extra}]'`"
        )
