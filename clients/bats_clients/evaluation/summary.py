"""An eval's figures, as `eval --json` prints them. What is not graded is left out of every rate."""

import itertools
from collections import Counter
from typing import Any

from bats_clients.agents.answer import add_up
from bats_clients.agents.state import Stop
from bats_clients.evaluation.dataset import Question
from bats_clients.evaluation.results import Results
from bats_clients.evaluation.statistics import SIGNIFICANCE, mean, paired_interval, sign_test, wilson_interval
from bats_clients.evaluation.sweep import Configuration
from bats_policies.limits import BROWSE, SEARCH
from bats_policies.money import to_dollars
from bats_policies.verdict import Decision

Figures = dict[str, Any]
Scores = dict[str, float]
"""By question: the share of its graded runs that were right."""


def summarise(results: Results, configurations: list[Configuration]) -> Figures:
    scores = {each.name: _scores(results, each) for each in configurations}
    rows = [_figures(results, each, scores[each.name]) for each in configurations]
    pairs = ((a.name, b.name) for a, b in itertools.combinations(configurations, 2) if a.level == b.level)
    return {
        "configurations": rows,
        "differences": [found for a, b in pairs if (found := _difference(scores, a, b))],
        "advice": _advice(rows, scores),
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
    questions, repeats = results.manifest.questions, results.manifest.repeats
    trials = [
        (question, trial) for question in questions for trial in results.trials(configuration, question)
    ]
    finished = [trial.result for _, trial in trials if not trial.result.error]
    graded = sum(results.outcome(question, trial) is not None for question, trial in trials)
    billed = [vars(trial.result) for _, trial in trials if trial.result.usd["total"] is not None]
    accuracy, bill = mean(list(scores.values())), add_up(billed)
    bill["unpriced"] += len(trials) - len(billed)
    by_question = [_over_repeats(results, configuration, question) for question in questions]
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
        "accuracy": accuracy,
        "interval": None if accuracy is None else wilson_interval(accuracy, len(scores)),
        **{name: mean([each[name] for each in by_question]) for name in by_question[0]},
        **bill,
        "spent_usd": to_dollars(sum(trial.spent for _, trial in trials)),
        "mean_calls": {tool: mean([each.calls[tool] for each in finished]) for tool in (SEARCH, BROWSE)},
        "mean_usd": mean([each.usd["total"] for each in finished]),
        "hit_cap": mean([each.stop_reason == Stop.BUDGET_SPENT for each in finished]),
        "verdicts": {decision.value: decisions[decision.value] for decision in Decision},
    }


def _over_repeats(
    results: Results, configuration: Configuration, question: Question
) -> dict[str, float | None]:
    """A question counts here only once all of its runs are graded."""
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


def _difference(scores: dict[str, Scores], first: str, second: str) -> Figures | None:
    differences = [
        score - scores[second][key] for key, score in scores[first].items() if key in scores[second]
    ]
    if not differences:
        return None
    return {
        "first": first,
        "second": second,
        "questions": len(differences),
        "difference": mean(differences),
        "interval": paired_interval(differences),
        "p": sign_test(differences),
    }


def _advice(rows: list[Figures], scores: dict[str, Scores]) -> Figures | None:
    """The cheapest configuration that the data cannot show to be below the best."""
    if not (graded := [row for row in rows if row["accuracy"] is not None and row["mean_usd"] is not None]):
        return None
    best = max(graded, key=lambda row: (row["accuracy"], -row["mean_usd"]))
    gaps = [(row, _difference(scores, row["name"], best["name"])) for row in graded]
    close = [(row, gap) for row, gap in gaps if gap and not _is_clearly_below(gap)]
    cheapest, gap = min(close, key=lambda pair: (pair[0]["mean_usd"], -pair[0]["accuracy"]))
    units = cheapest["mean_calls"]
    return {
        "cheapest": cheapest["name"],
        "best": best["name"],
        "mean_usd": cheapest["mean_usd"],
        "mean_calls": units,
        "search_share": units[SEARCH] / total if (total := sum(units.values())) else None,
        "against_best": gap,
        "costs_known": not any(row["unpriced"] for row in graded),
    }


def _is_clearly_below(gap: Figures) -> bool:
    """Either will do, so that the advice never contradicts a figure that is shown beside it."""
    return bool(gap["interval"][1] < 0 or (gap["p"] < SIGNIFICANCE and gap["difference"] < 0))
