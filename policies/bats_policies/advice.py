"""The last line of the budget block: what to do at this level, with what is left."""

from collections.abc import Callable
from math import ceil

from bats_policies.budget import Budget, Level
from bats_policies.limits import BROWSE, SEARCH, TOTAL

Advice = Callable[[Budget, Level], str]

# The paper's guideline: the fewest and the most for one round.
_QUERIES = {Level.HIGH: (3, 5), Level.MEDIUM: (2, 3), Level.LOW: (1, 1)}
_PAGES = {Level.HIGH: (2, 3), Level.MEDIUM: (1, 2), Level.LOW: (1, 1)}
_FOR_RESEARCH = {
    Level.HIGH: "Explore: {}.",
    Level.MEDIUM: "Converge: {}.",
    Level.LOW: "Confirm one fact with {}, or answer now.",
}
_FOR_TOOLS = {
    Level.HIGH: "Explore: gather what you need to understand the task.",
    Level.MEDIUM: "Converge: commit to one approach, and make only calls that advance it.",
    Level.LOW: "Finish: make only the calls that complete or check the work. Leave files in a working state.",
    Level.CRITICAL: "Give your result now. At most one essential call, never to a spent tool.",
}


def tool_advice(_: Budget, level: Level) -> str:
    return _FOR_TOOLS[level]


def research_advice(budget: Budget, level: Level) -> str:
    """A round is never told to take more than about half of what is left."""
    if level is Level.CRITICAL:
        can_call = any(budget.blocker({tool: 1, TOTAL: 1}) is None for tool in (SEARCH, BROWSE))
        return (
            "Answer now (None if unknown)." + " At most one essential call, never to a spent tool." * can_call
        )
    pooled = budget.remaining(TOTAL)
    queries = _within(_QUERIES[level], budget.remaining(SEARCH), pooled)
    pages = _within(_PAGES[level], budget.remaining(BROWSE), pooled and pooled - queries[1])
    amounts = (_counted(queries, "query", "queries"), _counted(pages, "page", "pages"))
    return _FOR_RESEARCH[level].format(", then ".join(filter(None, amounts)))


def _within(wanted: tuple[int, int], *left: int | None) -> tuple[int, int]:
    most = min([wanted[1], *(ceil(each / 2) for each in left if each is not None)])
    return min(wanted[0], most), most


def _counted(amount: tuple[int, int], one: str, several: str) -> str:
    fewest, most = amount
    if most <= 1:
        return f"1 {one}" if most else ""
    return f"{most} {several}" if fewest == most else f"{fewest}-{most} {several}"
