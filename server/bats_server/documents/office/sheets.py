"""Excel workbooks, as a table for each sheet."""

import io
import re
import warnings
from collections.abc import Iterator
from datetime import datetime, time
from typing import Any

from bats_server.documents.document import Document, UnreadableError
from bats_server.documents.grid import table_text
from bats_server.documents.office.package import opened

MAX_CELLS = 2_000_000
_KIND = "an Excel workbook"
_LITERALS = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]')
_CURRENCY = re.compile(r"(?<!\[)\$|[€£¥₹]")


def read_sheets(data: bytes, url: str) -> Document:
    import openpyxl

    with opened(data, _KIND) as package, warnings.catch_warnings(action="ignore"):
        title, author, date = package.properties()
        try:
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sections = list(_sections(book))
        except (TypeError, OSError, SyntaxError, IndexError) as error:
            raise ValueError from error
    return Document(url, title, "\n\n".join(sections), author=author, date=date)


def _sections(book: Any) -> Iterator[str]:
    cells = 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Many programs write wrong ones.
        rows = []
        for row in sheet.iter_rows():
            if (cells := cells + len(row)) > MAX_CELLS:
                raise UnreadableError(f"it is {_KIND} of more than the limit of {MAX_CELLS:,} cells")
            rows.append([_shown(cell.value, cell.number_format or "") for cell in row])
        width = max((column for row in rows for column, text in enumerate(row, 1) if text), default=0)
        name = sheet.title if sheet.sheet_state == "visible" else f"{sheet.title} (hidden)"
        table = table_text([[*row, *[""] * width][:width] for row in rows if any(row)])
        yield f"## {name}\n\n{table or '(empty)'}"


def _shown(value: object, number_format: str) -> str:
    """In full, not rounded as the sheet may show it, but with the format's unit and leading zeros."""
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ", "seconds")
    if isinstance(value, bool):
        return str(value).upper()
    if not isinstance(value, int | float):
        return "" if value is None else str(value)
    if "%" in _LITERALS.sub("", number_format):
        return f"{value * 100:.15g}%"
    digits = f"{value:.15g}" if isinstance(value, float) else str(value)
    if set(number_format) == {"0"}:
        return digits.zfill(len(number_format))
    return currency[0] + digits if (currency := _CURRENCY.search(number_format)) else digits
