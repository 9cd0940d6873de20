import inspect
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from bats_policies import BudgetSpentError, BudgetTracker
from tests.support import BLOCK


def lookup(words: list[str], limit: int = 3):
    """Look words up."""
    return {"found": words, "note": "<budget>"}


def test_a_wrapped_tool_keeps_its_face_and_ends_with_the_block():
    tracker = BudgetTracker("lookup=3")
    tool = tracker.wrap(lookup, units="words")
    assert (tool.__name__, tool.__doc__, inspect.signature(tool)) == (
        "lookup",
        lookup.__doc__,
        inspect.signature(lookup),
    )
    assert tool(["a", "b"]).startswith(
        '{"found": ["a", "b"], "note": "‹budget>"}\n\n<budget>\nlookup Budget Used: 2'
    )
    assert "has too little left" in tool(words=["c", "d"]) and BLOCK.search(tool(["c"]))
    assert tracker.remaining("lookup") == 0 and tracker.remaining() is None


async def test_async_tools_share_a_global_cap_and_a_call_that_raises_stays_charged():
    async def fails():
        raise KeyError

    tracker = BudgetTracker({"total": 2})
    with pytest.raises(KeyError):
        await tracker.wrap(fails)()
    tracker.wrap(lookup)([])
    assert "Total budget (total=2) is spent" in await tracker.wrap(fails)()
    assert "found" in tracker.wrap(lookup, units=0)([])


def test_threads_never_pass_the_cap():
    tracker, ran = BudgetTracker("usd=30", prices="*=0.10"), []
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(16) as pool:
            list(pool.map(tracker.wrap(lambda n: ran.append(n)), range(2000)))
    finally:
        sys.setswitchinterval(interval)
    assert len(ran) == 300


def test_time_runs_out():
    with pytest.raises(BudgetSpentError, match="Time budget"):
        BudgetTracker("time=0s").charge("any")


@pytest.mark.parametrize(
    "budget, said", [("tokens=5", "no tokens"), ("usd=1", "needs prices"), ("total=x", "'x'")]
)
def test_a_limit_that_could_never_bind_is_an_error(budget, said):
    with pytest.raises(ValueError, match=said):
        BudgetTracker(budget)


def test_it_imports_neither_mcp_nor_a_database():
    program = "import sys, bats_policies; print(*{'mcp', 'sqlite3', 'httpx', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""
