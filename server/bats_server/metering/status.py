"""A budget as JSON, for programs."""

from typing import Any

from bats_policies.budget import Budget, Gauge
from bats_policies.limits import TOKENS, USD, from_public, to_public


def budget_json(budget: Budget) -> dict[str, Any]:
    by_period: dict[str, dict[str, object]] = {"": {}, "daily": {}, "monthly": {}}
    for gauge in budget.gauges:
        amounts = {"limit": gauge.limit, "used": gauge.used, "remaining": gauge.remaining}
        by_period.setdefault(gauge.period, {})[gauge.key] = {
            name: to_public(gauge.key, n) for name, n in amounts.items()
        }
    spent = {key: to_public(key, budget.spent.get(key, 0)) for key in (USD, TOKENS)}
    return {"level": budget.level.value, "limits": by_period.pop(""), **by_period, "spent": spent}


def budget_from_json(status: dict[str, Any]) -> Budget:
    gauges = (
        Gauge(key, from_public(key, amounts["limit"]), from_public(key, amounts["used"]), period)
        for period in ("", "daily", "monthly", "group")
        for key, amounts in status.get(period or "limits", {}).items()
    )
    return Budget(tuple(gauges), {key: from_public(key, n) for key, n in status.get("spent", {}).items()})
