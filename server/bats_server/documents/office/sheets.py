"""Excel workbooks, as a table for each sheet."""

import io
import re
import warnings
from datetime import datetime, time

from bats_server.documents.document import Document, UnreadableError
from bats_server.documents.grid import table_text
from bats_server.documents.office.package import has_part_under, opened

MAX_CELLS = 2_000_000
_KIND = "an Excel workbook"
_Rows = list[list[str]]
_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>|</c>)')
_LITERALS = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]')
_CURRENCY = re.compile(r"(?<!\[)\$|[€£¥₹]")


def recognises(data: bytes) -> bool:
    return has_part_under(data, "xl/")


def read(data: bytes, url: str) -> Document:
    with opened(data, _KIND) as package, warnings.catch_warnings(action="ignore"):
        title, author, date = package.properties()
        try:
            sheets = _read_rows(data, as_values=True)
            if any(
                _UNCALCULATED.search(package.read(name)) for name in package.names if "worksheets/" in name
            ):
                _fill_in_formulas(sheets, _read_rows(data, as_values=False))
        except (TypeError, OSError, SyntaxError, IndexError) as error:
            raise ValueError from error
    text = "\n\n".join(f"## {name}\n\n{_table(rows) or '(empty)'}" for name, rows in sheets.items())
    return Document(url, title, text, author=author, date=date)


def _read_rows(data: bytes, *, as_values: bool) -> dict[str, _Rows]:
    import openpyxl

    sheets: dict[str, _Rows] = {}
    cells = 0
    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=as_values).worksheets:
        sheet.reset_dimensions()  # Many programs write wrong ones.
        rows = sheets[sheet.title if sheet.sheet_state == "visible" else f"{sheet.title} (hidden)"] = []
        for row in sheet.iter_rows():
            if (cells := cells + len(row)) > MAX_CELLS:
                raise UnreadableError(f"it is {_KIND} of more than the limit of {MAX_CELLS:,} cells")
            rows.append([_cell_text(cell.value, cell.number_format or "") for cell in row])
    return sheets


def _fill_in_formulas(sheets: dict[str, _Rows], formulas: dict[str, _Rows]) -> None:
    """Put its formula in each cell that has no value, as in a workbook that a script wrote."""
    for name, rows in sheets.items():
        for row, written in zip(rows, formulas[name], strict=True):
            row[:] = [value or formula for value, formula in zip(row, written, strict=True)]


def _table(rows: _Rows) -> str:
    width = max((column for row in rows for column, text in enumerate(row, 1) if text), default=0)
    return table_text([[*row, *[""] * width][:width] for row in rows if any(row)])


def _cell_text(value: object, number_format: str) -> str:
    """Write a cell's value with its format's unit and leading zeros, but without its rounding."""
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
