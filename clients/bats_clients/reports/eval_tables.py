"""An eval's figures in words and tables, for the terminal and for the page alike."""

from collections.abc import Sequence
from typing import NamedTuple

from bats_clients.evaluation.summary import Figures
from bats_clients.reports.terminal import describe_dollars


class Table(NamedTuple):
    title: str
    header: tuple[str, ...]
    rows: Sequence[tuple[object, ...]]


def eval_tables(summary: Figures) -> list[Table]:
    rows = summary["configurations"]
    rates = ("majority", "best_of_n", "pass_at_n", "avg_at_k", "pass_hat_k")
    accuracy = [
        (
            r["name"],
            _percent(r["accuracy"]),
            _range(r["interval"]),
            r["graded"],
            r["not_graded"],
            *(_percent(r[n]) for n in rates),
        )
        for r in rows
    ]
    use = [
        (
            r["name"],
            *("-" if units is None else f"{units:.1f}" for units in r["mean_calls"].values()),
            _percent(r["hit_cap"]),
            *(f"{count:,}" for count in r["tokens"].values()),
            "/".join(map(str, r["verdicts"].values())),
            _mean_cost(r["mean_usd"], not r["unpriced"]),
            describe_dollars(r["usd"]["total"], r["unpriced"]),
        )
        for r in rows
    ]
    differences = [
        (
            d["first"],
            d["second"],
            d["questions"],
            f"{d['difference']:+.1%}",
            _range(d["interval"]),
            f"{d['p']:.3f}",
        )
        for d in summary["differences"]
    ]
    tables = [
        Table(
            "Accuracy",
            (
                "configuration",
                "accuracy",
                "95% interval",
                "graded",
                "not graded",
                "majority",
                "best-of-N",
                "pass@N",
                "avg@k",
                "pass^k",
            ),
            accuracy,
        ),
        Table(
            "Use and cost",
            (
                "configuration",
                "searches",
                "browses",
                "hit cap",
                "input",
                "cached",
                "output",
                "success/continue/pivot",
                "cost a run",
                "total",
            ),
            use,
        ),
        Table(
            "Paired differences",
            ("first", "second", "questions", "difference", "95% interval", "p"),
            differences,
        ),
    ]
    return [table for table in tables if table.rows]


def describe_grading(summary: Figures) -> str:
    cost = describe_dollars(summary["grading"]["usd"]["total"], summary["grading"]["unpriced"])
    spent = describe_dollars(sum(row["spent_usd"] for row in summary["configurations"]), 0)
    return (
        f"The figures above put notional prices on tools; the runs really cost {spent}. "
        f"Grading and choosing among repeats cost another {cost}."
    )


def describe_advice(summary: Figures) -> str:
    if (advice := summary["advice"]) is None:
        return "Nothing is graded yet, so there is no advice."
    gap, units = advice["against_best"], advice["mean_calls"]
    words = [f"Use {advice['cheapest']}, at {_mean_cost(advice['mean_usd'], advice['costs_known'])} a run."]
    if advice["cheapest"] == advice["best"]:
        words.append("It is the most accurate, and nothing cheaper comes close to it.")
    else:
        words.append(
            f"It is the cheapest that is not distinguishably below the best, {advice['best']}: "
            f"the difference is {gap['difference']:+.1%} (95% interval {_range(gap['interval'])}) "
            f"on {gap['questions']} questions."
        )
    if (share := advice["search_share"]) is not None:
        split = f"{units['search']:.1f} searches to {units['browse']:.1f} browses"
        words.append(f"Its runs used {split} ({share:.0%} search).")
    return " ".join(
        words + ["Some costs are unknown, so the order by cost may be wrong."] * (not advice["costs_known"])
    )


def _mean_cost(dollars: float | None, is_known: bool) -> str:
    return "-" if dollars is None else f"${dollars:.4f}{'' if is_known else ' + unknown'}"


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def _range(interval: tuple[float, float] | None) -> str:
    return "-" if interval is None else " to ".join(map(_percent, interval))
