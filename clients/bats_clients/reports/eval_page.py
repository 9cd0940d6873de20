"""The report on an eval."""

from collections import defaultdict
from collections.abc import Callable

from markupsafe import Markup

from bats_clients.evaluation.comparison import Figures
from bats_clients.evaluation.dataset import Question
from bats_clients.evaluation.results import Results, Trial
from bats_clients.evaluation.summary import summarise
from bats_clients.reports import charts
from bats_clients.reports.eval_advice import describe_advice
from bats_clients.reports.eval_progress import describe_outcome
from bats_clients.reports.eval_tables import describe_grading, eval_tables
from bats_clients.reports.pages import HIDDEN, render_page
from bats_clients.reports.terminal import describe_dollars
from bats_policies.verdict import UNSUPPORTED


def eval_page(results: Results, show_encrypted: bool) -> str:
    summary = summarise(results, results.manifest.configurations)
    graded = [row for row in summary["configurations"] if None not in (row["accuracy"], row["mean_usd"])]
    axes: dict[str, Callable[[Figures], float]] = {
        "searches and pages per run": lambda row: sum(row["mean_calls"].values()),
        f"{'known' if any(row['unpriced'] for row in graded) else 'unified'} cost per run ($)": lambda row: (
            row["mean_usd"]
        ),
    }
    return render_page(
        "eval.html",
        manifest=results.manifest,
        advice=describe_advice(summary),
        charts={label: _curves(label, x_of, graded) for label, x_of in axes.items() if graded},
        tables=eval_tables(summary),
        grading=describe_grading(summary),
        questions=[_question(results, each, show_encrypted) for each in results.manifest.questions],
    )


def _curves(label: str, x_of: Callable[[Figures], float], rows: list[Figures]) -> Markup:
    series = defaultdict(list)
    for row in rows:
        series[row["agent"]].append(charts.Point(x_of(row), row["accuracy"], *row["interval"]))
    return charts.scaling_curves(label, series)


def _question(results: Results, question: Question, show_encrypted: bool) -> dict[str, object]:
    """Return what the page shows of a question and its runs.

    For an encrypted one the runs' details are hidden too, since a trace gives it away as surely as its text.
    """
    hidden = question.encrypted and not show_encrypted

    def run(name: str, trial: Trial) -> dict[str, object]:
        result = trial.result
        story = [
            f"Final answer: {result.answer}" + f" ({UNSUPPORTED})" * result.unsupported,
            result.error,
            trial.plan,
            "\n".join(trial.trace),
            "\n".join(result.sources),
        ]
        return {
            "name": name if results.manifest.repeats == 1 else f"{name}, run {trial.repeat + 1}",
            "outcome": describe_outcome(results.outcome(question, trial)),
            "facts": f"{result.stop_reason}, {describe_dollars(result.usd['total'], result.unpriced)}",
            "story": HIDDEN if hidden else "\n\n".join(filter(None, story)),
        }

    runs = [
        run(each.name, trial)
        for each in results.manifest.configurations
        for trial in results.trials(each, question)
    ]
    return {
        "text": f"{question.id} {HIDDEN}" if hidden else question.text,
        "gold": HIDDEN if hidden else " | ".join(question.answers),
        "right": sum(each["outcome"] == "right" for each in runs),
        "runs": runs,
    }
