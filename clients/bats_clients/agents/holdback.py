"""What a run holds back under a dollar, token or time cap, so that it can still finish."""

from collections import Counter

from bats_clients.agents.deps import AgentDeps
from bats_clients.agents.state import Run, Task
from bats_policies.budget import Amounts, Budget
from bats_policies.limits import TIME
from bats_server.models.metered import MeteredModel
from bats_server.tools.judge import CHARS_PER_CANDIDATE

CLOSING_OUTPUT_TOKENS = 1024
"""The output tokens to hold back for a last answer or a choice, thinking included."""
_FINDINGS_BYTES, _JUDGE_INSTRUCTIONS_BYTES = 3000, 800
_TIME_SHARE = 8


def needed(deps: AgentDeps, task: Task, run: Run, budget: Budget, *, for_the_answer: bool) -> Counter[str]:
    """Return the amounts to hold back: for a last answer if asked, and for the judge if one may be needed."""
    amounts = _answer_holdback(deps.models["agent"], task.question, budget) if for_the_answer else Counter()
    standing = sum(each.stands for each in run.candidates)
    if task.strategy.after_answer in ("restart", "forget") and standing:  # One answer needs no judge.
        amounts += _judge_holdback(deps.models["judge"], task.question, budget, standing + 1)
    return amounts


def _answer_holdback(model: MeteredModel, question: str, budget: Budget) -> Counter[str]:
    return _limit_to_caps(
        model.estimator.worst_case(len(question.encode()) + _FINDINGS_BYTES, CLOSING_OUTPUT_TOKENS), budget
    )


def _judge_holdback(model: MeteredModel, question: str, budget: Budget, candidates: int) -> Counter[str]:
    prompt = len(question.encode()) + _JUDGE_INSTRUCTIONS_BYTES + candidates * CHARS_PER_CANDIDATE
    return _limit_to_caps(model.estimator.worst_case(prompt, CLOSING_OUTPUT_TOKENS), budget)


def _limit_to_caps(worst: Amounts, budget: Budget) -> Counter[str]:
    """Limit a worst case to a third of each cap, so that a small cap still buys some research.

    Of a time limit, an eighth is held back.
    """
    amounts: Counter[str] = Counter()
    for gauge in budget.gauges:
        if gauge.key == TIME:
            amount = gauge.limit // _TIME_SHARE
        else:
            amount = min(worst.get(gauge.key, 0), gauge.limit // 3)
        amounts[gauge.key] = min(amounts.get(gauge.key, amount), amount)
    return +amounts
