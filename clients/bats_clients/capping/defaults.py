"""The settings of a gateway that caps one agent, whether `run` starts it or the plugin does."""

from bats_policies.limits import BROWSE, CALLS, MEASURES, SEARCH, parse_limits
from bats_server.settings.fields import LEDGER_SETTINGS, PRICE_SETTINGS

RUN_HOST = "bats-mcp run"
RUN_SCREEN_VARIABLE = "BATS_MCP_RUN_SCREEN"
"""Holds the address at which an agent's plugin or hook reads what to show."""
RUN_BUDGET = parse_limits("usd=2")
RUN_FLAGS = (*LEDGER_SETTINGS, *PRICE_SETTINGS, "notes", "prompts")
RUN_LIMITS = (*MEASURES, CALLS, SEARCH, BROWSE, "plan", "verify", "judge")
