import pytest

from bats_policies.advice import chat_advice, research_advice
from bats_policies.budget import Budget, gauges_of


@pytest.mark.parametrize(
    "limits, used, advice",
    [
        ({"search": 100, "browse": 100}, {}, "Explore: 3-5 queries, then 2-3 pages."),
        ({"search": 3, "browse": 2}, {}, "Explore: 2 queries, then 1 page."),
        ({"total": 1}, {}, "Explore: 1 query."),
        ({"search": 3}, {"search": 2}, "Converge: 1 query, then 1-2 pages."),
        ({"total": 10}, {"total": 8}, "Confirm one fact with 1 query, then 1 page, or answer now."),
        ({"total": 10}, {"total": 10}, "Answer now (None if unknown)."),
    ],
)
def test_advice_fits_what_is_left(limits, used, advice):
    budget = Budget(gauges_of(limits, used))
    assert research_advice(budget, budget.level) == advice


@pytest.mark.parametrize(
    "used, advice",
    [
        (
            {"search": 3, "browse": 10},
            "Pages are spent, but search works: 3-5 queries, and use the snippets.",
        ),
        (
            {"search": 19, "browse": 5},
            "Queries are nearly spent, but browse works: 1-2 pages that you know of.",
        ),
        ({"search": 20, "browse": 10}, "Answer now, and say what is still unknown."),
        (
            {"usd": 100},
            "Answer now, and say what is still unknown. At most one essential call, never to a spent tool.",
        ),
    ],
)
def test_a_chat_is_advised_on_each_tool(used, advice):
    budget = Budget(gauges_of({"search": 20, "browse": 10, "usd": 100}, used))
    assert chat_advice(budget, budget.level) == advice
