"""A budget as JSON, for programs."""

from typing import Any

from bats_policies.budget import Budget, Gauge
from bats_policies.limits import TOKENS, USD, from_public, to_public


def budget_json(budget: Budget) -> dict[str, Any]:
    by_period: dict[str, dict[str, object]] = {"": {}, "daily": {}, "monthly": {}}
    for gauge in budget.gauges:
        held = budget.held_under(gauge)
        amounts = {"limit": gauge.limit, "used": gauge.used - held, "remaining": gauge.remaining}
        amounts |= {"held": held} if held else {}
        by_period.setdefault(gauge.period, {})[gauge.key] = {
            name: to_public(gauge.key, n) for name, n in amounts.items()
        }
    own_holds = budget.held.get("", {})
    spent = {key: to_public(key, budget.spent.get(key, 0) - own_holds.get(key, 0)) for key in (USD, TOKENS)}
    return {"level": budget.level.value, "limits": by_period.pop(""), **by_period, "spent": spent}


def budget_from_json(status: dict[str, Any]) -> Budget:
    gauges = (
        Gauge(
            key,
            from_public(key, amounts["limit"]),
            sum(from_public(key, amounts.get(part, 0)) for part in ("used", "held")),
            period,
        )
        for period in ("", "daily", "monthly", "group")
        for key, amounts in status.get(period or "limits", {}).items()
    )
    return Budget(tuple(gauges), {key: from_public(key, n) for key, n in status.get("spent", {}).items()})
