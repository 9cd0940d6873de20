"""The Budget Tracker for any Python agent, in memory."""

import functools
import inspect
import json
import threading
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, ParamSpec, overload

from bats_policies.advice import tool_advice
from bats_policies.block import defuse_result, render_block, render_refusal
from bats_policies.budget import Budget, gauges_of, tool_key
from bats_policies.limits import TIME, TOKENS, TOTAL, USD, parse_limits, parse_pairs, to_public
from bats_policies.money import parse_usd, price_of
from bats_policies.prompts import Prompts

P = ParamSpec("P")
Spec = str | Mapping[str, int | float | str]


class BudgetSpentError(Exception):
    """A charge does not fit the budget. The message is written for the model, and ends with the block."""


class BudgetTracker:
    """One task's budget, such as `total=50`, `search=20,browse=10` or `usd=0.50,time=10m`.

    `prices` gives dollars a unit by tool name or glob. Any number of threads and tasks may share a tracker.
    """

    def __init__(self, budget: Spec, *, prices: Spec = "") -> None:
        self._limits = parse_limits(budget)
        self._prices = {name: parse_usd(price) for name, price in parse_pairs(prices, "search=0.005").items()}
        if TOKENS in self._limits:
            raise ValueError("a tracker sees tool calls and no tokens; leave out the tokens limit")
        if USD in self._limits and not self._prices:
            raise ValueError('a usd limit needs prices; give some, like prices="*=0.001"')
        self._used: Counter[str] = Counter()
        self._started = time.monotonic()
        self._lock = threading.RLock()

    @property
    def guideline(self) -> str:
        """Return the text for the system prompt, which tells the model how to read the budget block."""
        return Prompts().render("tool_guideline")

    def block(self) -> str:
        """Return the budget block as it is now."""
        return render_block(self._budget(), tool_advice)

    def remaining(self, key: str = TOTAL) -> float | None:
        """Return what is left of `key` in units, dollars or seconds, or None when it has no limit."""
        left = self._budget().remaining(key.lower())
        return None if left is None else to_public(key.lower(), left)

    def charge(self, tool: str, units: int = 1) -> None:
        """Charge all of `units` to a tool, or charge none and raise `BudgetSpentError`."""
        if units < 0:
            raise ValueError(f"{units} is not a number of units")
        demand = {tool_key(tool): units, TOTAL: units, USD: units * price_of(self._prices, tool)}
        with self._lock:
            if blocker := self._budget().blocker(demand):
                raise BudgetSpentError(f"{render_refusal(blocker)}\n\n{self.block()}")
            self._used.update(demand)

    def annotate(self, result: object) -> str:
        """Return a tool's result as text that ends with the budget block."""
        text = (
            result
            if isinstance(result, str)
            else json.dumps(result, ensure_ascii=False, default=_to_jsonable)
        )
        return f"{defuse_result(text)}\n\n{self.block()}"

    @overload
    def wrap(  # type: ignore[overload-overlap]
        self, tool: Callable[P, Awaitable[object]], *, name: str = "", units: int | str = 1
    ) -> Callable[P, Awaitable[str]]: ...

    @overload
    def wrap(
        self, tool: Callable[P, object], *, name: str = "", units: int | str = 1
    ) -> Callable[P, str]: ...

    def wrap(self, tool: Callable[..., Any], *, name: str = "", units: int | str = 1) -> Callable[..., Any]:
        """Return a version of `tool` that is charged before each call.

        It returns the tool's annotated result, or the refusal. `units` is a number, or the name of a list
        argument whose length is the units. A call that raises stays charged.
        """
        name = name or getattr(getattr(tool, "func", tool), "__name__", type(tool).__name__)
        count: Callable[..., int] = (
            (lambda *_, **__: units) if isinstance(units, int) else _unit_counter(units, tool)
        )

        def refusal(*args: Any, **kwargs: Any) -> str:
            try:
                self.charge(name, count(*args, **kwargs))
            except BudgetSpentError as error:
                return str(error)
            return ""

        def call(*args: Any, **kwargs: Any) -> str:
            return refusal(*args, **kwargs) or self.annotate(tool(*args, **kwargs))

        async def call_async(*args: Any, **kwargs: Any) -> str:
            return refusal(*args, **kwargs) or self.annotate(await tool(*args, **kwargs))

        is_async = any(map(inspect.iscoroutinefunction, (tool, type(tool).__call__)))
        return functools.wraps(tool)(call_async if is_async else call)

    def _budget(self) -> Budget:
        with self._lock:
            elapsed = int(1000 * (time.monotonic() - self._started))
            return Budget(
                gauges_of(self._limits, {**self._used, TIME: min(elapsed, self._limits.get(TIME, 0))})
            )


def _unit_counter(argument: str, tool: Callable[..., object]) -> Callable[..., int]:
    """Return a function that counts the items that a call of `tool` passes in `argument`, at least 1."""
    signature = inspect.signature(tool)
    if argument not in signature.parameters:
        raise ValueError(f"the tool has no argument {argument!r}; it has {', '.join(signature.parameters)}")

    def length(*args: Any, **kwargs: Any) -> int:
        given = signature.bind(*args, **kwargs).arguments.get(
            argument, signature.parameters[argument].default
        )
        return max(len(given), 1) if isinstance(given, list | tuple | set) else 1

    return length


def _to_jsonable(value: object) -> object:
    return value.model_dump() if hasattr(value, "model_dump") else str(value)
