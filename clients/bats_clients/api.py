"""The Python API of `bats-mcp ask`. Only the names in `__all__` are public."""

from functools import partial
from typing import Any, Literal, TypedDict, Unpack

import anyio

from bats_clients.agents import asking
from bats_clients.agents.answer import Answer, Attempt
from bats_clients.agents.strategy import AgentName, Scaling, compose
from bats_policies.selection import Method
from bats_policies.verdict import Citation
from bats_server.errors import BatsError, ConfigError

__all__ = [
    "Answer",
    "Attempt",
    "BatsError",
    "Citation",
    "ConfigError",
    "Options",
    "ask",
    "ask_async",
    "resume",
    "resume_async",
]


class Options(TypedDict, total=False):
    """The keyword arguments of `ask` and `ask_async`, named like the flags of `bats-mcp ask`."""

    agent: AgentName
    early_stop: bool
    plan: bool
    verify: bool
    keep_responses: bool
    scaling: Scaling
    samples: int
    select: Method
    max_steps: int
    server: str
    model: str
    tool_calls: Literal["native", "text"]
    budget: str | dict[str, int | float | str]
    settings: dict[str, object]
    """Any other setting, by its name in config.toml."""


async def ask_async(question: str, **options: Unpack[Options]) -> Answer:
    """Research a question on a budget, and return the answer.

    Raises `ConfigError` for a bad setting. A run that fails returns, with `Answer.error` set.
    """
    parts: dict[str, Any] = dict(options)
    flags = {name: parts.pop(name) for name in ("model", "tool_calls", "budget") if name in parts}
    flags, server = parts.pop("settings", {}) | flags, parts.pop("server", "")
    return await asking.run_task(asking.begin(question, compose(**parts), server, flags))


async def resume_async(session: str) -> Answer:
    """Carry on a session's saved run, and return its answer. Raises `ConfigError` if none is saved."""
    return await asking.run_task(asking.reopen(session, {}))


def ask(question: str, **options: Unpack[Options]) -> Answer:
    """Run `ask_async` to its end. It cannot be called where an event loop is running."""
    return anyio.run(partial(ask_async, question, **options))


def resume(session: str) -> Answer:
    """Run `resume_async` to its end. It cannot be called where an event loop is running."""
    return anyio.run(resume_async, session)
