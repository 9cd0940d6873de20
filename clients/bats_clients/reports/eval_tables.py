"""An eval's figures in words and tables, for the terminal and for the page alike."""

from collections.abc import Sequence
from typing import NamedTuple

from bats_clients.evaluation.comparison import Figures
from bats_clients.reports.terminal import describe_dollars
from bats_policies.describing import counted

_AMONG_ANSWERS = {"majority": "majority", "best-of-N": "best_of_n", "pass@N": "pass_at_n"}
_AMONG_REPEATS = {"avg@k": "avg_at_k", "pass^k": "pass_hat_k"}


class Table(NamedTuple):
    """A titled table that can be printed or put on a page."""

    title: str
    header: tuple[str, ...]
    rows: Sequence[tuple[object, ...]]


def eval_tables(summary: Figures) -> list[Table]:
    rows = summary["configurations"]
    tables = (_accuracy_table(rows), _cost_table(rows), _differences_table(summary["differences"]))
    return [table for table in tables if table.rows]


def _accuracy_table(rows: list[Figures]) -> Table:
    """Return the table of accuracy. With one run a question, it leaves out the rates that would repeat it."""
    rates = _AMONG_ANSWERS if any(row["runs_a_question"] > 1 for row in rows) else {}
    if any(row["repeats"] > 1 for row in rows):
        rates = _AMONG_ANSWERS | _AMONG_REPEATS

    def cells(row: Figures) -> tuple[object, ...]:
        accuracy = percent(row["accuracy"]), percent_range(row["interval"])
        others = (percent(row[key]) for key in rates.values())
        return row["name"], *accuracy, row["graded"], row["not_graded"], *others

    header = ("configuration", "accuracy", "95% interval", "graded", "not graded", *rates)
    return Table("Accuracy", header, list(map(cells, rows)))


def _cost_table(rows: list[Figures]) -> Table:
    def cells(row: Figures) -> tuple[object, ...]:
        return (
            row["name"],
            *("-" if units is None else f"{units:.1f}" for units in row["mean_calls"].values()),
            percent(row["hit_cap"]),
            mean_cost(row["mean_usd"], not row["unpriced"]),
            describe_dollars(row["usd"]["total"], row["unpriced"]),
            *(f"{count:,}" for count in row["tokens"].values()),
            "/".join(map(str, row["verdicts"].values())),
        )

    use, cost, tokens = (
        ("searches", "browses", "hit cap"),
        ("cost a run", "total"),
        ("input", "cached", "output"),
    )
    header = ("configuration", *use, *cost, *tokens, "success/continue/pivot")
    return Table("Use and cost", header, list(map(cells, rows)))


def _differences_table(gaps: list[Figures]) -> Table:
    def cells(gap: Figures) -> tuple[object, ...]:
        size = f"{gap['difference']:+.1%}", percent_range(gap["interval"])
        return gap["first"], gap["second"], gap["questions"], *size, f"{gap['p']:.3f}"

    header = ("first", "second", "questions", "difference", "95% interval", "p")
    return Table("Paired differences", header, list(map(cells, gaps)))


def describe_grading(summary: Figures) -> str:
    cost = describe_dollars(summary["grading"]["usd"]["total"], summary["grading"]["unpriced"])
    spent = describe_dollars(sum(row["spent_usd"] for row in summary["configurations"]), 0)
    return (
        f"The figures above put notional prices on tools; the runs really cost {spent}. "
        f"Grading and choosing among repeats cost another {cost}."
    )


def describe_outside_pages(summary: Figures) -> str:
    urls = sorted({url for row in summary["configurations"] for url in row["outside_pages"]})
    if not urls:
        return ""
    listed = ", ".join(urls[:5]) + (", …" if len(urls) > 5 else "")
    return (
        f"{counted(len(urls), 'page')} came from outside the corpus, so this eval may not repeat: {listed}. "
        "--corpus-only prevents that."
    )


def mean_cost(dollars: float | None, is_known: bool) -> str:
    return "-" if dollars is None else f"${dollars:.4f}{'' if is_known else ' + unknown'}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def percent_range(interval: tuple[float, float] | None) -> str:
    return "-" if interval is None else " to ".join(map(percent, interval))
