"""Tables, CSV and JSON on stdout."""

import csv
import json
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime

from bats_policies.limits import USD, from_public
from bats_policies.money import brief_usd
from bats_server.ledger.costs import Bill, Totals
from bats_server.ledger.entries import Entry
from bats_server.ledger.turns import TurnRecord
from bats_server.metering.upkeep import price_remedy

PERIOD_NAMES = {"daily": "Today (UTC)", "monthly": "This month"}
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_NUMBER = re.compile(r"[$\d.,%+± -]*")


def printable(text: object) -> str:
    """Return text with the characters that would steer a terminal replaced."""
    return _CONTROLS.sub("\ufffd", str(text))


def timestamp(milliseconds: int) -> str:
    return datetime.fromtimestamp(milliseconds // 1000, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2 if sys.stdout.isatty() else None, ensure_ascii=False), flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table with no cell wrapped or cut.

    Columns too wide for the terminal follow as another table.
    """
    body = [[" ".join(printable(cell).split()) for cell in row] for row in rows]
    names, *others = map(_padded, zip(header, *body, strict=True))
    for place, columns in enumerate(_group_columns(names, others)):
        lines = ("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
        print("\n" * bool(place) + "\n".join(lines))


def print_paragraph(text: str) -> None:
    print(textwrap.fill(text, _line_width(), break_long_words=False, break_on_hyphens=False))


def _padded(column: Sequence[str]) -> list[str]:
    """Pad a column's cells to one width. A column of numbers is aligned to the right."""
    from rich.cells import cell_len

    width = max(map(cell_len, column))
    is_numeric = any(column[1:]) and all(map(_NUMBER.fullmatch, column[1:]))
    gaps = (" " * (width - cell_len(cell)) for cell in column)
    return [gap + cell if is_numeric else cell + gap for cell, gap in zip(column, gaps, strict=True)]


def _group_columns(names: list[str], others: list[list[str]]) -> list[list[list[str]]]:
    """Split columns into groups that each begin with the names, and fit a line if they can."""
    groups = [[names]]
    for column in others:
        width = len("  ".join(each[0] for each in (*groups[-1], column)))
        if width > _line_width() and len(groups[-1]) > 1:
            groups.append([names])
        groups[-1].append(column)
    return groups


def _line_width() -> int:
    """Return the terminal's width, or no limit for a pipe."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize


def csv_cell(value: object) -> object:
    """Make a value safe for CSV. Text that a spreadsheet would run as a formula gets a leading quote."""
    if not isinstance(value, str):
        return value
    is_like_a_formula = value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
    return "'" * is_like_a_formula + printable(value)


def print_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    csv.writer(sys.stdout, lineterminator="\n").writerows(map(csv_cell, row) for row in (header, *rows))


def describe_cost(known: int, unpriced: int) -> str:
    """Describe a cost in nano-dollars, with the number of unpriced requests. Those are never shown as 0."""
    if not unpriced:
        return brief_usd(known)
    return f"{brief_usd(known)} + {unpriced} unknown" if known else f"{unpriced} unknown"


def describe_totals(totals: Totals) -> str:
    return describe_cost(totals.cost, totals.sums["unpriced"])


def describe_entry(entry: Entry) -> str:
    """Say what an entry was for: its query or address, or its model and what that was newly given."""
    if not (record := TurnRecord.of(entry)):
        return entry.item or entry.model
    results = (
        f"{f'{tool} {subject}'.rstrip()} ({size / 1000:,.1f} KB)" for tool, size, subject in record.results
    )
    tokens = f"{entry.usage.whole_input:,} in, {entry.usage.output:,} out"
    return "; ".join([f"{entry.model}, {tokens}", *results])


def describe_holds(held_usd: int, release_command: str) -> str:
    return (
        f"Caps also count {brief_usd(held_usd)}, which is held for costs that are unknown or estimated. "
        f"`{release_command}` frees it."
    )


def describe_provisional(cost_by_model: Mapping[str, int]) -> Iterator[str]:
    for model, cost in cost_by_model.items():
        yield (
            f"{brief_usd(cost)} is at a provisional price, since that of {model} is not known. "
            f"To price it again, run `bats-mcp costs` and {price_remedy(model)}."
        )


def describe_dollars(known: float | None, unpriced: int) -> str:
    return "unknown" if known is None else describe_cost(from_public(USD, known), unpriced)


def print_bill(bill: Bill, release_command: str = "bats-mcp sessions release --all") -> None:
    def row(name: str, totals: Totals) -> list[object]:
        calls = ", ".join(f"{tool} {units}" for tool, units in totals.calls.items() if units)
        counts = (f"{totals.sums[kind]:,}" for kind in ("refused", "input", "cached", "output"))
        return [name or "(none)", calls, *counts, describe_totals(totals)]

    rows = [row(name, totals) for name, totals in bill.rows.items()]
    print_table(
        (bill.by, "units", "refused", "input", "cached", "output", "cost"), [*rows, row("total", bill.total)]
    )
    if held := bill.total.sums["held"]:
        print(printable(describe_holds(held, release_command)))
    for line in describe_provisional(bill.provisional):
        print(printable(line))
