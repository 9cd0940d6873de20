"""Rows of cells as a Markdown table, for every format that has tables."""

from collections.abc import Sequence


def row_line(cells: Sequence[str]) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def rule_line(width: int) -> str:
    return "|" + "---|" * width


def table_text(rows: Sequence[Sequence[str]]) -> str:
    """Return rows as a Markdown table.

    Lines above the header stay as text, so that an excerpt keeps the right row as the header.
    """
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    rows = [row for row in rows if any(row)]
    start = next((i for i, row in enumerate(rows) if sum(map(bool, row)) > 1), 0)
    lines = [row_line(row) for row in rows[start:]]
    if lines:
        lines.insert(1, rule_line(len(rows[start])))
    return "\n".join([*("".join(row) for row in rows[:start]), *lines])
