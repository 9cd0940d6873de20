import sys

import pytest

from bats_clients.evaluation.comparison import advice
from bats_clients.reports.eval_advice import describe_advice
from bats_clients.reports.terminal import print_table


def advised(questions, **right):
    """Each configuration is right on its first so many questions, and costs more than the one before."""
    scores = {name: {f"q{n}": float(n < count) for n in range(questions)} for name, count in right.items()}
    shared = {"interval": (0, 1), "mean_calls": {"search": 1, "browse": 1}, "unpriced": 0}
    rows = [
        {"name": name, "accuracy": count / questions, "mean_usd": place / 100, **shared}
        for place, (name, count) in enumerate(right.items(), 1)
    ]
    return describe_advice({"configurations": rows, "advice": advice(rows, scores)})


@pytest.mark.parametrize(
    "questions, right, said",
    [
        (8, {"react": 0, "bats": 0}, "No run was right"),
        (8, {"bats": 4}, "bats scored 50.0%"),
        (
            8,
            {"react": 4, "slim": 4, "bats": 4},
            "More questions are needed: 8 cannot tell react from slim, bats",
        ),
        (
            8,
            {"react": 2, "bats": 5},
            "More questions are needed: 8 cannot tell react from bats, and about 20",
        ),
        (3, {"react": 0, "bats": 3}, "More questions are needed"),
        (100, {"react": 30, "bats": 60}, "Use bats"),
        (500, {"react": 299, "bats": 300}, "Use react"),
    ],
)
def test_advice_says_only_what_the_data_show(questions, right, said):
    assert advised(questions, **right).startswith(said)


def test_a_table_too_wide_for_the_terminal_is_split_between_its_columns(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    print_table(("name", "input", "output"), [("bats", "12,345,678", "1,234,567")])
    assert (
        capsys.readouterr().out == "name       input\nbats  12,345,678\n\nname     output\nbats  1,234,567\n"
    )
