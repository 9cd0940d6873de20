"""The last line of the budget block: what to do at this level, with what is left."""

from collections.abc import Callable
from math import ceil

from bats_policies.budget import Budget, Level, amount_under
from bats_policies.limits import BROWSE, MEASURES, SEARCH, TOTAL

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
    """Advise on one question by the paper's rule, in which the scarcest tool ends the research."""
    if level is Level.CRITICAL:
        return "Answer now (None if unknown)." + _last_call_advice(budget)
    return _next_round_advice(budget, level)


def chat_advice(budget: Budget, level: Level) -> str:
    """Advise on each tool by itself, since a chat goes on to new questions with whatever is left."""
    if level is not Level.CRITICAL:
        return _next_round_advice(budget, level)
    search_level, browse_level = level_of(SEARCH, budget), level_of(BROWSE, budget)
    if search_level is not Level.CRITICAL:
        queries = _format_range(
            _cap_range(_QUERIES[search_level], budget.remaining(SEARCH)), "query", "queries"
        )
        return f"Pages are {_scarcity(BROWSE, budget)}, but search works: {queries}, and use the snippets."
    if browse_level is not Level.CRITICAL:
        pages = _format_range(_cap_range(_PAGES[browse_level], budget.remaining(BROWSE)), "page", "pages")
        return f"Queries are {_scarcity(SEARCH, budget)}, but browse works: {pages} that you know of."
    return "Answer now, and say what is still unknown." + _last_call_advice(budget)


def level_of(tool: str, budget: Budget) -> Level:
    """Return one tool's level, from its own limits and those on total calls, money, tokens and time."""
    counted = {tool: 1, TOTAL: 1, **dict.fromkeys(MEASURES, 1)}
    return Budget(tuple(gauge for gauge in budget.gauges if amount_under(gauge.key, counted))).level


def can_research(budget: Budget) -> bool:
    """Tell whether search or browse is still above the level CRITICAL."""
    return any(level_of(tool, budget) is not Level.CRITICAL for tool in (SEARCH, BROWSE))


def _scarcity(tool: str, budget: Budget) -> str:
    return "nearly spent" if budget.remaining(tool) else "spent"


def _last_call_advice(budget: Budget) -> str:
    can_call = any(budget.blocker({tool: 1, TOTAL: 1}) is None for tool in (SEARCH, BROWSE))
    return " At most one essential call, never to a spent tool." if can_call else ""


def _next_round_advice(budget: Budget, level: Level) -> str:
    """Say how many queries and pages to use next, which is never more than about half of what is left."""
    pooled = budget.remaining(TOTAL)
    queries = _cap_range(_QUERIES[level], budget.remaining(SEARCH), pooled)
    pages = _cap_range(_PAGES[level], budget.remaining(BROWSE), pooled and pooled - queries[1])
    amounts = (_format_range(queries, "query", "queries"), _format_range(pages, "page", "pages"))
    return _FOR_RESEARCH[level].format(", then ".join(filter(None, amounts)))


def _cap_range(wanted: tuple[int, int], *left: int | None) -> tuple[int, int]:
    """Lower a (fewest, most) range to half of each amount that is left, rounded up. None is no limit."""
    most = min([wanted[1], *(ceil(each / 2) for each in left if each is not None)])
    return min(wanted[0], most), most


def _format_range(amount: tuple[int, int], one: str, several: str) -> str:
    fewest, most = amount
    if most <= 1:
        return f"1 {one}" if most else ""
    return f"{most} {several}" if fewest == most else f"{fewest}-{most} {several}"
