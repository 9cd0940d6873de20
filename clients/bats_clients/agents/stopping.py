"""When a run has to end."""

from bats_clients.agents.state import Run, StopReason
from bats_clients.agents.strategy import Strategy
from bats_policies.budget import Budget, Gauge
from bats_policies.limits import BROWSE, SEARCH, TOTAL

MAX_WASTED_TURNS = 3
MAX_ANSWERS_WITHOUT_SPENDING, MAX_INSISTING_TURNS = 2, 5


def reason_to_stop(run: Run, strategy: Strategy, budget: Budget) -> StopReason | None:
    # A tool whose limit is 0 was never on offer, so it is not what ends the run.
    units = [gauge for gauge in budget.gauges if gauge.key in (SEARCH, BROWSE, TOTAL) and gauge.limit]
    if any(not gauge.remaining for gauge in units):
        return StopReason.BUDGET_SPENT
    if run.wasted_turns >= MAX_WASTED_TURNS:
        return StopReason.STALLED
    if _is_idle(run, strategy):
        return StopReason.NOTHING_SPENT
    if run.steps >= (strategy.max_steps or _default_max_steps(units)):
        return StopReason.STEP_CAP
    return None


def _is_idle(run: Run, strategy: Strategy) -> bool:
    if strategy.after_answer == "insist":
        return run.turns_without_spending >= MAX_INSISTING_TURNS
    return run.answers_without_spending >= MAX_ANSWERS_WITHOUT_SPENDING


def _default_max_steps(units: list[Gauge]) -> int:
    """Return the default limit on turns, which grows with the session's limits on searches and pages."""
    return 20 + 2 * sum(gauge.limit for gauge in units if not gauge.period) if units else 200
