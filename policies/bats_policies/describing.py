"""A budget in words, for a person. The model reads the block, which has finer figures."""

from collections.abc import Iterator

from bats_policies.budget import Budget, Gauge
from bats_policies.limits import USD, format_amount
from bats_policies.money import brief_usd

_OWNERS = {"": "the budget", "daily": "today's cap", "monthly": "this month's cap", "group": "the shared cap"}


def describe_amount(key: str, amount: int) -> str:
    return brief_usd(amount) if key == USD else format_amount(key, amount)


def name_of_limit(gauge: Gauge) -> str:
    """Return a name such as `the budget` or `today's cap on tokens`."""
    return _OWNERS[gauge.period] + ("" if gauge.key == USD else f" on {gauge.key}")


def describe_use(budget: Budget) -> str:
    """Return the use of every limit in one line, such as `search 3/20, usd $0.10/$0.50`."""

    def reading(gauge: Gauge) -> str:
        used, limit, held, _ = _amounts(gauge, budget)
        return f"{gauge.key} {used}/{limit}" + (f" and {held} held" if budget.held_under(gauge) else "")

    return ", ".join(map(reading, budget.gauges)) or "no limits"


def describe_gauge(gauge: Gauge, budget: Budget) -> str:
    """Return a phrase such as `$0.10 of $0.50 used, $0.40 left`. What is held is named apart."""
    used, limit, held, left = _amounts(gauge, budget)
    return f"{used} of {limit} used, {f'{held} held, ' if budget.held_under(gauge) else ''}{left} left"


def describe_remainder(gauge: Gauge) -> str:
    """Return a clause such as `the budget has $0.08 of $0.60 left`."""
    left, limit = (describe_amount(gauge.key, amount) for amount in (gauge.remaining, gauge.limit))
    return f"{name_of_limit(gauge)} has {left} of {limit} left"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as `1 turn` or `3 turns`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _amounts(gauge: Gauge, budget: Budget) -> Iterator[str]:
    """Yield what is used, the limit, what is held, and what is left."""
    held = budget.held_under(gauge)
    return (describe_amount(gauge.key, n) for n in (gauge.used - held, gauge.limit, held, gauge.remaining))
