"""Questions and their answers, from the public benchmarks as distributed or from anyone's own table."""

import ast
import base64
import hashlib
import itertools
import json
import logging
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, time
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from bats_clients.evaluation.matching import ambiguity
from bats_clients.evaluation.tables import DataTable, read_tables
from bats_policies.loose_json import encodable
from bats_server.errors import ConfigError, clip
from bats_server.ledger.records import digest
from bats_server.tools.questions import MAX_QUESTION_CHARS

logger = logging.getLogger(__name__)

_QUESTION_NAMES = ("question", "questions", "problem", "query", "prompt", "input", "问题", "q")
_ANSWER_NAMES = (
    *("answer", "answers", "goldanswer", "goldenanswers", "correctanswer", "finalanswer", "expectedanswer"),
    *("groundtruth", "gold", "target", "expected", "reference", "答案", "a"),
)
_TOTAL = re.compile(
    r"(?:(?:grand |sub-? ?)?totals?|totale|totaal|sum|summe|gesamt\w*|average|count|итого|合计|总计|合計)"
    r"(?: questions)?[\s:：()\d]*",
    re.I,
)
_ROWS_ABOVE_THE_HEADER = 30
_QUOTED = r""""(?>(?:[^"\\]|\\.)*)"|'(?>(?:[^'\\]|\\.)*)'"""
# As Python, JSON and NumPy write one. NumPy puts no commas.
_LIST_OF_TEXTS = re.compile(rf"\[\s*(?>(?:(?:{_QUOTED})\s*,?\s*)+)\]")
_BASE64 = re.compile(r"(?:[A-Za-z0-9+/]{4})+(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?")


class Question(BaseModel):
    """A data set's question, with its gold answers."""

    id: str
    text: str
    answers: list[str]
    """The gold answers. Any one of them is right."""
    encrypted: bool = False


class _Columns(NamedTuple):
    """Where a table's header row is, and the indexes of its question and answer columns."""

    header_at: int
    names: list[str]
    question: int
    answer: int


def read_dataset(
    path: Path, question_column: str = "", answer_column: str = "", *, exact: bool = False, encoding: str = ""
) -> list[Question]:
    """Read the questions of a data set's file. Raises `ConfigError` with the row that is at fault.

    `exact` also refuses answers that could be read in two ways, since no model will grade them.
    """
    wanted = [
        (_column_key(given),) if given else usual
        for given, usual in ((question_column, _QUESTION_NAMES), (answer_column, _ANSWER_NAMES))
    ]
    tables = read_tables(path, encoding)
    try:
        usable = [(table, columns) for table in tables if (columns := _find_columns(table, *wanted))]
        if not usable:
            seen = next(
                (cells for table in tables for _, cells in table.rows if sum(map(bool, cells)) > 1), []
            )
            names = clip(", ".join(map(_cell_text, seen)), 120) or "no table"
            raise ValueError(
                f"no header has a question and an answer column (it has: {names}); "
                "name them with --question-column and --answer-column"
            )
        if len(usable) > 1:
            raise ValueError("several sheets have questions; save the one that you want by itself")
        if not (questions := list(_questions(*usable[0], exact))):
            raise ValueError("it has no questions that can be asked in text")
    except ValueError as error:
        raise ConfigError(f"{path}: {error}") from None
    return questions


def sample(questions: Sequence[Question], limit: int | None, seed: int) -> list[Question]:
    """Choose `limit` questions, or all of them, and keep their order.

    They are chosen by hash, so a larger sample holds the smaller one, on any Python and in any order of rows.
    """
    chosen = {each.id for each in sorted(questions, key=lambda each: digest(f"{seed} {each.id}"))[:limit]}
    return [each for each in questions if each.id in chosen]


def _find_columns(
    table: DataTable, question_names: Sequence[str], answer_names: Sequence[str]
) -> _Columns | None:
    filled = ((i, number, cells) for i, (number, cells) in enumerate(table.rows) if any(cells))
    for i, number, cells in itertools.islice(filled, _ROWS_ABOVE_THE_HEADER):
        names = [_column_key(_cell_text(cell)) for cell in cells]
        found = [
            name for known in (question_names, answer_names) for name in [n for n in known if n in names][:1]
        ]
        for name in found if len(found) == 2 else ():
            if names.count(name) > 1:
                raise ValueError(f"{table.unit} {number} has two columns called {name!r}; rename one")
        if len(found) == 2:
            return _Columns(i, names, *map(names.index, found))
    return None


def _questions(table: DataTable, columns: _Columns, exact: bool) -> Iterator[Question]:
    seen, with_images = Counter[str](), 0
    for number, cells in table.rows[columns.header_at + 1 :]:
        by_name = dict(zip(columns.names, cells, strict=False))
        if (
            not any(map(_cell_text, cells))
            or [_column_key(_cell_text(cell)) for cell in cells] == columns.names
        ):
            continue
        if _is_a_total(cells, columns):
            logger.warning("%s %d is a total and no question, so it is left out", table.unit, number)
            continue
        if by_name.get("image") and "answertype" in by_name:  # HLE
            with_images += 1
            continue
        try:
            text, answers, encrypted = _read_row(cells, columns, _cell_text(by_name.get("canary")))
            for answer in answers if exact else ():
                if doubt := ambiguity(answer, table.decimal_comma_likely):
                    raise ValueError(f"has the answer {answer!r}, which {doubt}, or use --grader model")
        except ValueError as error:
            raise ValueError(f"{table.unit} {number} {error}") from None
        if "\ufffd" in "".join([text, *answers]):
            logger.warning("%s %d has a character that could not be decoded; check it", table.unit, number)
        seen[text] += 1
        yield Question(
            id=digest(f"{seen[text]} {text}")[:10], text=text, answers=answers, encrypted=encrypted
        )
    if with_images:
        logger.warning("%d questions need a picture, and are left out", with_images)


def _is_a_total(cells: list[Any], columns: _Columns) -> bool:
    """Tell whether the row begins with a label such as "Total", and has no question after it."""
    first = next(filter(None, map(_cell_text, cells)))
    question = _cell_text(cells[columns.question]) if columns.question < len(cells) else ""
    has_a_question = question != first and any(map(str.isalpha, question))
    return _TOTAL.fullmatch(first) is not None and not has_a_question


def _read_row(cells: list[Any], columns: _Columns, canary: str) -> tuple[str, list[str], bool]:
    """Return a row's question, its answers, and whether they were encrypted."""
    if any(map(_cell_text, cells[len(columns.names) :])):
        raise ValueError("has more cells than the header; put quotes around text that holds the separator")
    cells = cells + [None] * len(columns.names)
    text, given = _cell_text(cells[columns.question]), cells[columns.answer]
    if isinstance(given, dict):
        raise ValueError("has an object for its answer; give text, a number or a list of them")
    # HLE has answers that are a program's output, and those can be a list.
    listed = [given] if "answertype" in columns.names else _answers_in(given)
    answers = list(filter(None, map(_cell_text, listed)))
    if not (text and answers):
        raise ValueError(f"has no {'answer' if text else 'question'}; fill it in or remove the row")
    if encrypted := bool(canary and _BASE64.fullmatch(text)):
        text, *answers = (_decrypt(each, canary) for each in (text, *answers))
    if len(text) > MAX_QUESTION_CHARS:
        raise ValueError(f"has a question over the limit of {MAX_QUESTION_CHARS} characters")
    return text, answers, encrypted


def _answers_in(cell: object) -> list[Any]:
    """Return the answers in a cell, which may be a list of texts that is written out.

    A list of numbers stays one answer, since it may be a range or a vector.
    """
    if isinstance(cell, list):
        return cell
    if isinstance(cell, str) and _LIST_OF_TEXTS.fullmatch(cell.strip()):
        with suppress(ValueError, SyntaxError), warnings.catch_warnings(action="ignore"):
            return [_unquote(each) for each in re.findall(_QUOTED, cell)]
    return [cell]


def _unquote(written: str) -> object:
    with suppress(ValueError):
        return json.loads(written)
    return ast.literal_eval(written)


def _decrypt(cell: str, canary: str) -> str:
    """Decrypt a cell by BrowseComp's scheme, which is there to keep the questions out of training data."""
    key = itertools.cycle(hashlib.sha256(canary.encode()).digest())
    try:
        return _cell_text(
            bytes(a ^ b for a, b in zip(base64.b64decode(cell, validate=True), key, strict=False)).decode()
        )
    except ValueError:
        raise ValueError("cannot be decrypted with its canary; download the file again") from None


def _column_key(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime) and cell.time() == time.min:
        cell = cell.date()
    if isinstance(cell, float):
        cell = "" if cell != cell else f"{cell:.15g}"  # Data frames write NaN for an empty cell.
    text = re.sub(r"\r\n?", "\n", "" if cell is None else str(cell)).replace("\xa0", " ")
    return unicodedata.normalize("NFC", encodable(text)).strip().strip("\ufeff\u200b")
