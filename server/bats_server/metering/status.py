"""A budget as JSON, for programs."""

from typing import Any

from bats_policies.budget import Budget
from bats_policies.limits import to_public


def budget_json(budget: Budget) -> dict[str, Any]:
    by_period: dict[str, dict[str, object]] = {"": {}, "daily": {}, "monthly": {}}
    for gauge in budget.gauges:
        amounts = {"limit": gauge.limit, "used": gauge.used, "remaining": gauge.remaining}
        by_period[gauge.period][gauge.key] = {name: to_public(gauge.key, n) for name, n in amounts.items()}
    return {"level": budget.level.value, "limits": by_period.pop(""), **by_period}
