"""The syntax of limits: `search=20,usd=0.50,tokens=200k,time=10m`."""

import re
from collections.abc import Callable, Mapping
from decimal import Decimal

from bats_policies.money import NANOS_PER_DOLLAR, fine_usd, format_usd, parse_usd, to_dollars

Limits = Mapping[str, int]
"""Amounts by key, in base units: calls, nano-dollars, tokens or milliseconds."""

SEARCH, BROWSE = "search", "browse"
TOTAL, USD, TOKENS, TIME = "total", "usd", "tokens", "time"
MEASURES = (TOTAL, USD, TOKENS, TIME)
"""The keys that are not a tool's name."""

CALLS = "calls"
"""The tool calls that a model behind the gateway asks for. They are counted like one tool's units."""

OFF = "off"
_USUAL_TOP_UP = {USD: "0.50", TOKENS: "100k", TIME: "10m"}
_MAX_AMOUNT = 10**15
_COUNT_SUFFIXES = {"": 1, "k": 1_000, "m": 1_000_000}
_MILLISECONDS = {
    "ms": 1,
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1_000),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60_000),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3_600_000),
    **dict.fromkeys(("d", "day", "days"), 86_400_000),
    **dict.fromkeys(("w", "week", "weeks"), 604_800_000),
}
_QUANTITY = re.compile(r"((?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d{1,2})?)\s*([a-z]*)", re.ASCII)
_COMPOUND_DURATION = re.compile(r"(?:[\d.]++\s*[a-df-z][a-z]*+\s*){2,}", re.ASCII)
_COMMA_IN_A_NUMBER = re.compile(r"[^,;=]+=[^,;=]*\d,\d[\d.,]*[a-zA-Z]*(?=$|[,;/])")


def parse_quantity(value: object, suffixes: Mapping[str, int], expected: str) -> int:
    """Parse a number with an optional suffix, such as `200k`, into a whole number of base units.

    Raises `ValueError`, whose message says that the value is not `expected`.
    """
    match = _QUANTITY.fullmatch(str(value).strip().lower().replace("_", ""))
    if match and match[2] in suffixes:
        amount = Decimal(match[1]) * suffixes[match[2]]
        if amount <= _MAX_AMOUNT and amount == int(amount):
            return int(amount)
    raise ValueError(f"{str(value)!r} is not {expected}")


def parse_count(value: object) -> int:
    return parse_quantity(value, _COUNT_SUFFIXES, "a whole number; write one like 20 or 200k")


def parse_duration(value: object) -> int:
    """Parse a duration such as `90s` or `1h30m` into milliseconds.

    A bare number is seconds, but each part of a sum needs its own unit, since `1h30` is ambiguous.
    """
    text = str(value).strip().lower()
    parts = (
        [part[0] for part in re.finditer(r"[\d.]+\s*[a-z]+", text)]
        if _COMPOUND_DURATION.fullmatch(text)
        else [value]
    )
    return sum(
        parse_quantity(part, _MILLISECONDS, "a duration; write one like 90s, 10m, 1h30m or 7d")
        for part in parts
    )


_PARSERS: dict[str, Callable[[object], int]] = {USD: parse_usd, TIME: parse_duration}


def parse_pairs(spec: object, example: str) -> dict[str, object]:
    """Parse `a=1,b=2`, or a mapping that is already split, into a dict with lower-case keys."""
    if isinstance(spec, Mapping):
        pairs = [(str(key).strip(), value) for key, value in spec.items()]
    elif number := _COMMA_IN_A_NUMBER.search(str(spec)):
        raise ValueError(f"{number[0].strip()!r} has a comma in its number; write numbers like 0.50 or 1000")
    else:
        pairs = []
        for part in filter(str.strip, re.split("[,;]", str(spec))):
            key, equals, value = part.partition("=")
            if not (equals and key.strip()):
                raise ValueError(f"{part.strip()!r} is not KEY=VALUE; write it like {example}")
            pairs.append((key.strip(), value.strip()))
    found: dict[str, object] = {}
    for key, amount in pairs:
        if key.lower() in found:
            raise ValueError(f"{key!r} is given twice; keep one")
        found[key.lower()] = amount
    return found


def parse_limits(spec: object, base: Limits | None = None) -> dict[str, int]:
    """Return `base` updated with the limits in `spec`.

    `off` removes one key, or all of them when it stands alone.
    """
    if _is_off(spec):
        return {}
    limits = dict(base or {})
    for key, value in parse_pairs(spec, "search=20,usd=0.50").items():
        if _is_off(value):
            limits.pop(key, None)
            continue
        try:
            limits[key] = _PARSERS.get(key, parse_count)(value)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    return limits


def _is_off(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() == OFF


def format_amount(key: str, amount: int) -> str:
    if key == USD:
        return fine_usd(amount)
    if key == TIME:
        return f"{amount // 1000}s"
    return str(amount)


def format_limits(limits: Limits) -> str:
    """Write limits in the syntax that `parse_limits` reads, with no rounding."""

    def exact(key: str, amount: int) -> str:
        if key == USD:
            return format_usd(amount).lstrip("$")
        return f"{Decimal(amount) / 1000}s" if key == TIME else str(amount)

    return ",".join(f"{key}={exact(key, amount)}" for key, amount in limits.items()) or OFF


def suggested_top_up(key: str, at_least: int = 0) -> str:
    """Return an addition to a limit, such as `usd=0.50`: the usual step, or enough of them for `at_least`."""
    usual = f"{key}={_USUAL_TOP_UP.get(key, '10')}"
    step = _PARSERS.get(key, parse_count)(usual.rpartition("=")[2])
    return usual if at_least <= step else format_limits({key: -(-at_least // step) * step})


def to_public(key: str, amount: int) -> int | float:
    """Convert an amount from base units to those of JSON output: dollars for money, seconds for time."""
    if key == USD:
        return to_dollars(amount)
    return amount / 1000 if key == TIME else amount


def from_public(key: str, amount: float) -> int:
    """Convert an amount from the units of JSON output back to base units."""
    return round(amount * {USD: NANOS_PER_DOLLAR, TIME: 1000}.get(key, 1))
