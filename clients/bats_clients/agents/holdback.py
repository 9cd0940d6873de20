"""What a run keeps in hand under a dollar, token or time cap, so that it can still finish."""

from collections import Counter

from bats_clients.agents.deps import AgentDeps
from bats_clients.agents.state import Run, Task
from bats_policies.budget import Amounts, Budget
from bats_policies.limits import TIME
from bats_server.models.metered import MeteredModel
from bats_server.tools.judge import ROOM_PER_CANDIDATE

CLOSING_OUTPUT = 1024
"""For a last answer or a choice, thinking included."""
_NOTES, _JUDGE_INSTRUCTIONS = 3000, 800
_TIME_SHARE = 8


def needed(deps: AgentDeps, task: Task, run: Run, budget: Budget, *, for_the_answer: bool) -> Counter[str]:
    kept = _for_the_answer(deps.models["agent"], task.question, budget) if for_the_answer else Counter()
    standing = sum(each.stands for each in run.candidates)
    if task.strategy.after_answer in ("restart", "forget") and standing:  # One answer needs no judge.
        kept += _for_the_judge(deps.models["judge"], task.question, budget, standing + 1)
    return kept


def _for_the_answer(model: MeteredModel, question: str, budget: Budget) -> Counter[str]:
    return _bounded(model.estimator.worst_case(len(question.encode()) + _NOTES, CLOSING_OUTPUT), budget)


def _for_the_judge(model: MeteredModel, question: str, budget: Budget, candidates: int) -> Counter[str]:
    prompt = len(question.encode()) + _JUDGE_INSTRUCTIONS + candidates * ROOM_PER_CANDIDATE
    return _bounded(model.estimator.worst_case(prompt, CLOSING_OUTPUT), budget)


def _bounded(worst: Amounts, budget: Budget) -> Counter[str]:
    """At most a third of a cap each, so that a small one still buys some research."""
    kept: Counter[str] = Counter()
    for gauge in budget.gauges:
        if gauge.key == TIME:
            amount = gauge.limit // _TIME_SHARE
        else:
            amount = min(worst.get(gauge.key, 0), gauge.limit // 3)
        kept[gauge.key] = min(kept.get(gauge.key, amount), amount)
    return +kept
