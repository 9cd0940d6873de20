"""The configurations that an eval compares."""

import itertools
from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel

from bats_clients.agents.strategy import Strategy, compose
from bats_policies.limits import BROWSE, SEARCH, Limits, format_limits
from bats_server.ledger.records import digest

ABLATIONS: dict[str, dict[str, Any]] = {
    "no-plan": {"plan": False},
    "no-verify": {"verify": False},
    "early-stop": {"early_stop": True},
    "keep-responses": {"keep_responses": True},
}
NO_SCALING = "none"


class Configuration(BaseModel):
    """One agent with one strategy and one budget. `level` is its limit on searches."""

    id: str
    agent: str
    """The agent's name, with what was changed in it, such as `bats+no-plan`."""
    level: int | None
    limits: str
    strategy: Strategy

    @property
    def name(self) -> str:
        return self.agent if self.level is None else f"{self.agent} at {self.level}"


def sweep(
    agents: Sequence[str],
    levels: Sequence[int],
    ablations: Sequence[str],
    scalings: Sequence[str],
    budget: Limits,
    options: dict[str, Any],
) -> list[Configuration]:
    """Return every combination of level, agent, scaling and ablation.

    An ablation that changes nothing in an agent, or undoes its scaling, is left out.
    """
    found: dict[str, Configuration] = {}
    scalings = scalings or ["parallel" if options.get("samples") else NO_SCALING]
    budgets = [{**budget, SEARCH: level, BROWSE: level} for level in sorted(levels)] or [dict(budget)]
    for limits, agent, scaling, ablation in itertools.product(budgets, agents, scalings, ["", *ablations]):
        if (ablation, scaling) != ("early-stop", "sequential"):
            parts: dict[str, Any] = options | ABLATIONS.get(ablation, {})
            parts["scaling"] = None if scaling == NO_SCALING else scaling
            parts["samples"] = parts.get("samples") if scaling == "parallel" else None
            configuration = _configuration(agent, parts, limits)
            found.setdefault(configuration.id, configuration)
    return list(found.values())


def _configuration(agent: str, parts: dict[str, Any], limits: Limits) -> Configuration:
    strategy, spec = compose(agent, **parts), format_limits(limits)
    changes = [
        name
        for name, change in ABLATIONS.items()
        if change.items() <= parts.items() and compose(agent, **change) != compose(agent)
    ]
    changes += [f"{parts['scaling']}{parts['samples'] or ''}"] if parts["scaling"] else []
    changes += [
        f"{name.replace('_', '-')}={parts[name]}" for name in ("select", "max_steps") if parts.get(name)
    ]
    # Defaults are left out, so that a part added in a later release does not change an id.
    key = digest(f"{spec} {strategy.model_dump_json(exclude_defaults=True)}")[:8]
    return Configuration(
        id=key, agent="+".join([agent, *changes]), level=limits.get(SEARCH), limits=spec, strategy=strategy
    )
