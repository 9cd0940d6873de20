"""`--grader exact`: the same words, number or date, however it is written."""

import re
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal

from bats_server.ranking.terms import fold

_ARTICLES = ("a", "an", "the")
_WORD = re.compile(r"(?<!\w)-?\d+(?:\.\d+)*(?![^\W\d])|[^\W_]+[+#]*")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([, .'’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_NUMERIC_DATE = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d{2})")
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y年%m月%d日", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %B %Y", "%d %b %Y", "%B %d %Y", "%b %d %Y", "%d-%b-%Y"),
)


def matches(answer: str, gold: str) -> bool:
    return _comparable(answer) == _comparable(gold)


def ambiguity(gold: str, decimal_comma_likely: bool) -> str:
    """Return why `gold` has two readings and how to fix it, or an empty string when it has one."""
    if parts := _NUMERIC_DATE.fullmatch(gold):
        first, second = int(parts[1]), int(parts[3])
        if parts[2] == "/" and len(parts[4]) == 2:
            return "has no century; write it as YYYY-MM-DD"
        if parts[2] != "." and first != second and max(first, second) <= 12:
            return "could have the day or the month first; write it as YYYY-MM-DD"
    if decimal_comma_likely and re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", gold):
        return "could be thousands or a fraction; write it with no separator or with four decimals"
    return ""


def _comparable(text: str) -> object:
    """Return what an answer is compared by: its number, else its date, else its words without articles."""
    text = " ".join(fold(text).replace("−", "-").split()).strip("\"'*`").removesuffix(".")
    if (number := _parse_number(text)) is not None:
        return number
    if day := _parse_date(text):
        return day
    words = _WORD.findall(re.sub(r"(?<=\d),(?=\d{3})", "", text))
    # Anywhere but at the start, an "a" may be a letter, as in "Vitamin A".
    kept = [word for place, word in enumerate(words) if word not in _ARTICLES or (place and word == "a")]
    return " ".join(kept or words) or text


def _parse_number(text: str) -> Decimal | None:
    if (grouped := _GROUPED.fullmatch(text)) and not re.fullmatch(r"-?\d+\.\d+", text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    return (
        Decimal(text) if re.fullmatch(r"[-+]?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d{1,3})?", text, re.ASCII) else None
    )


def _parse_date(text: str) -> date | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|,|[ t]0?0:00(:00)?$", "", text)
    for form in _DATE_FORMATS:
        with suppress(ValueError):
            return datetime.strptime(text, form).date()  # noqa: DTZ007
    return None
