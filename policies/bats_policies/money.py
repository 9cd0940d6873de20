"""Money is integer nano-dollars, so sums and comparisons are exact."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from bats_policies.names import by_name

NANOS_PER_DOLLAR = 10**9
_DIGITS_OF_A_CENT = 7
_AMOUNT = re.compile(r"\$?((?:\d{1,9}(?:\.\d*)?|\.\d+)(?:[eE](?:-\d{1,2}|\+?0?\d))?)", re.ASCII)


class Rates(NamedTuple):
    """The prices of a million tokens of each kind, in nano-dollars."""

    input: int
    cached: int
    output: int


class RatesWithCacheWrite(NamedTuple):
    """Rates for a model that has a separate price for input that is written to a cache."""

    input: int
    cached: int
    output: int
    cache_write: int


GivenPrice = Rates | RatesWithCacheWrite
"""A model's price as a person gives it."""


def to_nanos(amount: Decimal) -> int:
    """Convert dollars to nano-dollars. It rounds up, so that a cost is never understated."""
    return math.ceil(amount * NANOS_PER_DOLLAR)


def parse_usd(value: object) -> int:
    """Parse a dollar amount such as `0.50` or `$2` into nano-dollars. Raises `ValueError`."""
    text = format(Decimal(repr(value)), "f") if isinstance(value, float) else str(value).strip()
    if "," in text:
        raise ValueError(f"{text!r} is not a dollar amount, as it has a comma; write one like 0.50 or 1000")
    if not (match := _AMOUNT.fullmatch(text)) or Decimal(match[1]) >= 10**9:
        raise ValueError(f"{text!r} is not a dollar amount; write one like 0.50")
    return to_nanos(Decimal(match[1]))


def to_dollars(nanos: int) -> float:
    """Convert nano-dollars to a float. Use it for JSON output only, never for sums."""
    return nanos / NANOS_PER_DOLLAR


def format_usd(nanos: int) -> str:
    """Format an amount exactly, with at least two decimals: $0.30, $0.001."""
    whole, fraction = divmod(nanos, NANOS_PER_DOLLAR)
    return f"${whole}.{f'{fraction:09d}'.rstrip('0'):0<2}"


def per_million(price: int, count: int) -> int:
    """Return the cost of `count` tokens at `price` for a million, rounded up."""
    return -(-price * count // 1_000_000)


def price_of(prices: Mapping[str, int], tool: str, provider: str = "", list_price: int = 0) -> int:
    """Return a unit's price: the one set for its provider, else for its tool, else the list price."""
    price = prices.get(provider, by_name(prices, tool))
    return list_price if price is None else price


def brief_usd(nanos: int) -> str:
    """Return an amount for a person: to the cent, or to two significant digits below a cent."""
    digits_dropped = _DIGITS_OF_A_CENT if nanos >= 10**_DIGITS_OF_A_CENT else max(len(str(nanos)) - 2, 0)
    return format_usd(round(nanos, -digits_dropped))


def fine_usd(nanos: int) -> str:
    """Return an amount for a model: to a hundredth of a cent, and finer only where that would hide it."""
    return format_usd(round(nanos, -5) if nanos >= 10**6 else nanos)
