"""What is left, how tight that is, and whether one more call fits."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from fnmatch import fnmatchcase
from functools import cached_property
from typing import NamedTuple

from bats_policies.limits import MEASURES, TIME, Limits

Amounts = Mapping[str, int]
"""Use by tool name and by measure, in the base units of `Limits`."""


class Level(StrEnum):
    """How much of the scarcest limit is left: at least 70%, at least 30%, at least 10%, or less."""

    HIGH = "HIGH"
    MEDIUM = "MEDIUM"
    LOW = "LOW"
    CRITICAL = "CRITICAL"


_MIN_SHARE_LEFT = {Level.HIGH: 0.7, Level.MEDIUM: 0.3, Level.LOW: 0.1}


def tool_key(name: str) -> str:
    """Return the key that counts a tool's calls.

    A tool named like a measure gets a prefix, so that one called `time` does not run down the clock.
    """
    return f"tool:{name.lower()}" if name.lower() in MEASURES else name.lower()


def amount_under(key: str, amounts: Amounts) -> int:
    """Return how much of `amounts` the limit `key` counts. A glob pools every tool that it matches."""
    if "*" not in key and "?" not in key:
        return amounts.get(key, 0)
    return sum(n for name, n in amounts.items() if name not in MEASURES and fnmatchcase(name, key))


class Gauge(NamedTuple):
    """One limit and its use."""

    key: str
    limit: int
    used: int
    period: str = ""
    """`daily`, `monthly` or `group` for a cap that sessions share; empty for a session's own limit."""

    @property
    def name(self) -> str:
        """Return the limit's name, such as `search` or `daily usd`."""
        return f"{self.period} {self.key}".lstrip()

    @property
    def remaining(self) -> int:
        return max(self.limit - self.used, 0)

    @property
    def share_left(self) -> float:
        """Return the fraction of the limit that is left.

        Division rounds correctly, so 7 of 10 and 70 of 100 both give exactly the float 0.7.
        """
        return self.remaining / (self.limit or 1)


def gauges_of(limits: Limits, used: Amounts, period: str = "") -> tuple[Gauge, ...]:
    return tuple(Gauge(key, limit, amount_under(key, used), period) for key, limit in limits.items())


@dataclass(frozen=True)
class Budget:
    """An immutable view of a session's limits and the shared caps, each with its use."""

    gauges: tuple[Gauge, ...]
    spent: Amounts = field(default_factory=dict)
    """The session's use, whether or not there is a limit on it."""

    held: Mapping[str, Amounts] = field(default_factory=dict)
    """The part of the use that is held and not known to be spent, by period. Only reports fill it in."""

    def held_under(self, gauge: Gauge) -> int:
        """Return the part of a gauge's use that is held and not known to be spent."""
        return self.held.get(gauge.period, {}).get(gauge.key, 0)

    def without_time_limit(self) -> "Budget":
        return Budget(tuple(gauge for gauge in self.gauges if gauge.key != TIME), self.spent)

    @cached_property
    def shown(self) -> tuple[Gauge, ...]:
        """Return the gauges to display: the session's limits, then each shared cap that is tighter."""
        own = [gauge for gauge in self.gauges if not gauge.period]
        scarcest = min((gauge.share_left for gauge in own), default=1.0)
        shown = list(own)
        for cap in (gauge for gauge in self.gauges if gauge.period):
            rivals = [gauge.remaining for gauge in shown if gauge.key == cap.key]
            if cap.remaining < min(rivals) if rivals else cap.share_left < scarcest:
                shown.append(cap)
        return tuple(shown)

    @cached_property
    def level(self) -> Level:
        scarcest = min((gauge.share_left for gauge in self.shown), default=1.0)
        return next(
            (level for level, min_share in _MIN_SHARE_LEFT.items() if scarcest >= min_share), Level.CRITICAL
        )

    def remaining(self, key: str) -> int | None:
        """Return what the tightest limit on `key` leaves, or None when there is no limit."""
        return min((gauge.remaining for gauge in self.gauges if gauge.key == key), default=None)

    def blocker(self, demand: Amounts) -> Gauge | None:
        """Return the first limit that `demand` would exceed, or None if it fits.

        Once time has run out, it blocks everything.
        """
        for gauge in self.gauges:
            needed = 1 if gauge.key == TIME else amount_under(gauge.key, demand)
            if needed > gauge.remaining:
                return gauge
        return None

    def after(self, demand: Amounts) -> "Budget":
        """Return the budget as it would be with `demand` spent."""
        if not demand:
            return self
        gauges = (Gauge(g.key, g.limit, g.used + amount_under(g.key, demand), g.period) for g in self.gauges)
        spent = {key: self.spent.get(key, 0) + amount for key, amount in demand.items()}
        return Budget(tuple(gauges), {**self.spent, **spent})
