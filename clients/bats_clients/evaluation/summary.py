"""An eval's figures, as `eval --json` prints them. What is not graded is left out of every rate."""

import itertools
from collections import Counter

from bats_clients.agents.answer import add_up
from bats_clients.agents.state import StopReason
from bats_clients.evaluation.comparison import Figures, Scores, advice, difference
from bats_clients.evaluation.dataset import Question
from bats_clients.evaluation.results import Results
from bats_clients.evaluation.statistics import mean, wilson_interval
from bats_clients.evaluation.sweep import Configuration
from bats_policies.limits import BROWSE, SEARCH
from bats_policies.money import to_dollars
from bats_policies.verdict import Decision


def summarise(results: Results, configurations: list[Configuration]) -> Figures:
    scores = {each.name: _scores(results, each) for each in configurations}
    rows = [_figures(results, each, scores[each.name]) for each in configurations]
    pairs = ((a.name, b.name) for a, b in itertools.combinations(configurations, 2) if a.level == b.level)
    return {
        "configurations": rows,
        "differences": [found for a, b in pairs if (found := difference(scores, a, b))],
        "advice": advice(rows, scores),
        "grading": add_up([results.overhead] if results.overhead else []),
    }


def _scores(results: Results, configuration: Configuration) -> Scores:
    shares = {
        question.id: mean(
            [results.outcome(question, trial) for trial in results.trials(configuration, question)]
        )
        for question in results.manifest.questions
    }
    return {question: share for question, share in shares.items() if share is not None}


def _figures(results: Results, configuration: Configuration, scores: Scores) -> Figures:
    """Return one configuration's row of the summary."""
    questions, repeats = results.manifest.questions, results.manifest.repeats
    trials = [
        (question, trial) for question in questions for trial in results.trials(configuration, question)
    ]
    finished = [trial.result for _, trial in trials if not trial.result.error]
    graded = sum(results.outcome(question, trial) is not None for question, trial in trials)
    billed = [vars(trial.result) for _, trial in trials if trial.result.usd["total"] is not None]
    accuracy, bill = mean(list(scores.values())), add_up(billed)
    bill["unpriced"] += len(trials) - len(billed)
    by_question = [_rates_over_repeats(results, configuration, question) for question in questions]
    decisions = Counter(attempt.decision for result in finished for attempt in result.attempts)
    return {
        "agent": configuration.agent,
        "budget": configuration.level,
        "name": configuration.name,
        "limits": configuration.limits,
        "questions": len(questions),
        "repeats": repeats,
        "graded": graded,
        "not_graded": len(questions) * repeats - graded,
        "errors": dict(
            Counter(trial.result.error for _, trial in trials if trial.result.error).most_common(3)
        ),
        "runs_a_question": max(len(results.pool(configuration, question)) for question in questions),
        "accuracy": accuracy,
        "interval": None if accuracy is None else wilson_interval(accuracy, len(scores)),
        **{name: mean([each[name] for each in by_question]) for name in by_question[0]},
        **bill,
        "spent_usd": to_dollars(sum(trial.spent for _, trial in trials)),
        "mean_calls": {tool: mean([each.calls[tool] for each in finished]) for tool in (SEARCH, BROWSE)},
        "mean_usd": mean([each.usd["total"] for each in finished]),
        "outside_pages": sorted({url for _, trial in trials for url in trial.outside_pages}),
        "hit_cap": mean([each.stop_reason == StopReason.BUDGET_SPENT for each in finished]),
        "verdicts": {decision.value: decisions[decision.value] for decision in Decision},
    }


def _rates_over_repeats(
    results: Results, configuration: Configuration, question: Question
) -> dict[str, float | None]:
    """Return a question's rates over its repeats. They are all None until every one of its runs is graded."""
    outcomes = [results.outcome(question, trial) for trial in results.trials(configuration, question)]
    pool = results.pool(configuration, question)
    grades = [results.is_correct(question, answer) for answer in pool]

    def chosen(method: str) -> bool | None:
        answer = pool[0] if len(pool) == 1 else results.selected(question, method, pool)
        return None if answer is None else results.is_correct(question, answer)

    rates = {
        "majority": chosen("majority"),
        "best_of_n": chosen("best"),
        "pass_at_n": any(grades),
        "avg_at_k": mean(outcomes),
        "pass_hat_k": all(outcomes),
    }
    return rates if pool and None not in (*outcomes, *grades) else dict.fromkeys(rates)
