"""A data set's file as numbered rows, whatever its format. The bytes decide that, not the name."""

import logging
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bats_policies.loose_json import lower_keys
from bats_server.documents import jsonc
from bats_server.documents.decoding import decode, encoding_warning
from bats_server.documents.plain import delimiter_of, split_rows
from bats_server.errors import ConfigError, clip, require_extra

logger = logging.getLogger(__name__)

MAX_FILE_BYTES = 1_000_000_000
_FENCED = re.compile(r"```\w*\r?\n(.*?)\r?\n```", re.S)
_END = "(end)"
Rows = list[tuple[int, list[Any]]]


@dataclass(frozen=True)
class DataTable:
    """The rows of a file or of a sheet. `unit` is what an error message calls a row."""

    rows: Rows
    """Each row's number and its cells. The header is one of the rows."""
    unit: str = "row"
    decimal_comma_likely: bool = False


def read_tables(path: Path, encoding: str = "") -> list[DataTable]:
    """Return a file's one table, or one for each sheet of a workbook. Raises `ConfigError`."""
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"it is over the limit of {MAX_FILE_BYTES // 10**9} GB")
        with path.open("rb") as file:
            signature = file.read(4)
        if signature == b"\xd0\xcf\x11\xe0":
            raise ValueError("it is an old or password-protected workbook; save it as xlsx or CSV")
        if signature in (b"PAR1", b"PK\x03\x04"):
            return _read_parquet(path) if signature == b"PAR1" else _read_workbook(path)
        return [_parse_text(_read_text(path, encoding).strip("\ufeff\x1a"))]
    except OSError as error:
        raise ConfigError(f"{path} cannot be read ({error.strerror or error}); check the path") from None
    except (ValueError, KeyError, SyntaxError, RecursionError, zipfile.BadZipFile) as error:
        raise ConfigError(f"{path} cannot be read: {clip(str(error), 200)}") from None


def _read_text(path: Path, encoding: str) -> str:
    data = path.read_bytes()
    if encoding:
        try:
            return data.decode(encoding)
        except LookupError:
            raise ValueError(
                f"--encoding {encoding!r} is unknown; write it like cp1250 or mac_roman"
            ) from None
    if doubt := encoding_warning(data):
        logger.warning("%s: %s. If that is wrong, name its code page with --encoding", path, doubt)
    return decode(data)


def _parse_text(text: str) -> DataTable:
    if fenced := _FENCED.fullmatch(text.strip()):  # As it is copied from a chat.
        text = fenced[1]
    if re.match(r"\s*(?>(?:(?://|#).*\n\s*)*)(\{|\[\s*[{\]])", text):
        return _parse_json(text)
    # A quote that is never closed would swallow the rows after it, and this last line with them.
    *rows, last = split_rows(f"{text}\n{_END}")
    if last != [_END]:
        raise ValueError(f"row {len(rows) + 1} opens a quote that is never closed; close it, or double it")
    return DataTable(list(enumerate(rows, 1)), decimal_comma_likely=delimiter_of(text) == ";")


def _parse_json(text: str) -> DataTable:
    """Parse JSON or JSONL records. Decimal numbers stay as they were written."""
    try:
        whole = jsonc.loads(text, parse_float=str)
    except ValueError:
        if text.lstrip().startswith("["):
            raise
        return _table_from_records(list(jsonc.json_lines(text, parse_float=str)), "line")
    if isinstance(whole, dict):
        lists = [v for v in whole.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
        whole = lists[0] if len(lists) == 1 else [whole]
    return _table_from_records(list(enumerate(whole, 1)), "record")


def _table_from_records(records: list[tuple[int, Any]], unit: str) -> DataTable:
    for number, record in records:
        if isinstance(record, ValueError):
            raise ValueError(f"{unit} {number} is not JSON ({getattr(record, 'msg', record)})")
        if not isinstance(record, dict):
            raise ValueError(f"{unit} {number} is not an object")
    folded = [(number, lower_keys(record)) for number, record in records]
    names = list(dict.fromkeys(name for _, record in folded for name in record))
    return DataTable(
        [(0, names), *((number, list(map(record.get, names))) for number, record in folded)], unit
    )


def _read_parquet(path: Path) -> list[DataTable]:
    require_extra("pyarrow", "tables")
    from pyarrow import parquet

    records: list[Any] = []
    for batch in parquet.ParquetFile(path).iter_batches(batch_size=64):
        # Pictures make up most of some files, and all that matters is whether a row has one.
        records += [
            {k: bool(v) if "image" in k.lower() else v for k, v in row.items()} for row in batch.to_pylist()
        ]
    return [_table_from_records(list(enumerate(records, 1)), "row")]


def _read_workbook(path: Path) -> list[DataTable]:
    from openpyxl import load_workbook

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MAX_FILE_BYTES:
            raise ValueError(f"unpacked, it is over the limit of {MAX_FILE_BYTES // 10**9} GB")
        tables = []
        for sheet in load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # Some programs write wrong ones, and rows would be lost.
            rows = [
                (number, [_cell_value(cell) for cell in row])
                for number, row in enumerate(sheet.iter_rows(), 1)
            ]
            tables.append(DataTable(rows, f"sheet {sheet.title!r}, row"))
        return tables


def _cell_value(cell: Any) -> object:
    """Return a cell's value, as a percentage if the workbook shows it as one."""
    if isinstance(cell.value, int | float) and "%" in cell.number_format:
        return f"{cell.value * 100:.15g}%"
    return cell.value
