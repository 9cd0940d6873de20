"""What an eval shows about its configurations against each other, and what it cannot show yet."""

from enum import StrEnum
from typing import Any

from bats_clients.evaluation.statistics import (
    SIGNIFICANCE,
    mean,
    paired_interval,
    questions_to_show,
    sign_test,
)
from bats_policies.limits import SEARCH

Figures = dict[str, Any]
Scores = dict[str, float]
"""The share of each question's graded runs that were right, by question id."""

MARGIN = 0.05
"""A difference in accuracy below this is taken to be of no account."""


class Conclusion(StrEnum):
    """What an eval can conclude about its cheapest contender."""

    NOTHING_RIGHT = "nothing_right"
    ALONE = "alone"
    BEST = "best"
    AS_GOOD = "as_good"
    UNDECIDED = "undecided"


def difference(scores: dict[str, Scores], first: str, second: str) -> Figures | None:
    """Return the paired difference in accuracy, `first` minus `second`, with its interval and p-value.

    It is None if no question is graded for both.
    """
    differences = [
        score - scores[second][key] for key, score in scores[first].items() if key in scores[second]
    ]
    if not differences:
        return None
    gap = mean(differences) or 0
    return {
        "first": first,
        "second": second,
        "questions": len(differences),
        "difference": gap,
        "interval": paired_interval(differences),
        "p": sign_test(differences),
        "questions_needed": questions_to_show(max(abs(gap), MARGIN), differences),
    }


def advice(rows: list[Figures], scores: dict[str, Scores]) -> Figures | None:
    """Recommend the cheapest configuration that the data cannot show to be below the highest scorer.

    It returns None if nothing is graded.
    """
    if not (graded := [row for row in rows if row["accuracy"] is not None and row["mean_usd"] is not None]):
        return None
    best = max(graded, key=lambda row: (row["accuracy"], -row["mean_usd"]))
    gaps = {row["name"]: gap for row in graded if (gap := difference(scores, row["name"], best["name"]))}
    contenders = [row for row in graded if row["name"] in gaps and not _is_clearly_below(gaps[row["name"]])]
    cheapest = min(contenders, key=lambda row: (row["mean_usd"], -row["accuracy"]))
    rivals = (difference(scores, cheapest["name"], row["name"]) for row in contenders if row is not cheapest)
    open_questions = [gap for gap in rivals if gap and gap["interval"][0] < -MARGIN]
    units = cheapest["mean_calls"]
    return {
        "finding": _conclusion(best, len(gaps), len(contenders), is_open=bool(open_questions)),
        "cheapest": cheapest["name"],
        "best": best["name"],
        "contenders": [row["name"] for row in contenders],
        "questions_needed": max((gap["questions_needed"] for gap in open_questions), default=None),
        "mean_usd": cheapest["mean_usd"],
        "mean_calls": units,
        "search_share": units[SEARCH] / total if (total := sum(units.values())) else None,
        "against_best": gaps[cheapest["name"]],
        "costs_known": not any(row["unpriced"] for row in graded),
    }


def _conclusion(best: Figures, compared: int, contenders: int, *, is_open: bool) -> Conclusion:
    if not best["accuracy"]:
        return Conclusion.NOTHING_RIGHT
    if compared == 1:
        return Conclusion.ALONE
    if contenders == 1:
        return Conclusion.BEST
    return Conclusion.UNDECIDED if is_open else Conclusion.AS_GOOD


def _is_clearly_below(gap: Figures) -> bool:
    """Tell whether both the interval and the sign test put the first configuration below the second.

    On a handful of questions the interval alone is too bold.
    """
    return bool(gap["interval"][1] < 0 and gap["p"] < SIGNIFICANCE)
