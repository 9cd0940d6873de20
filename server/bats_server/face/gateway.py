"""The gateway that `run` starts, and the marks that it leaves on entries."""

from bats_server.gateway.embedded import EmbeddedGateway
from bats_server.gateway.intercept.hosts import HTTPS_PORT, KNOWN_HOSTS, Host
from bats_server.gateway.routing import Route
from bats_server.gateway.vendors import (
    ANTHROPIC,
    GEMINI,
    OPENAI,
    VENDORS,
    Vendor,
    checked_address,
)
from bats_server.gateway.wires.json_access import object_in
from bats_server.ledger.marks import (
    ALLOWANCES,
    CUT_AT,
    ESTIMATE,
    EXCESS,
    LANDED,
    LIMIT,
    PROVISIONAL,
    SUBAGENT,
    SUBSCRIPTION,
    WARNED,
)
from bats_server.net.trust import CA_VARIABLES, NODE_CA_VARIABLE

__all__ = [
    "ALLOWANCES",
    "ANTHROPIC",
    "CA_VARIABLES",
    "CUT_AT",
    "ESTIMATE",
    "EXCESS",
    "GEMINI",
    "HTTPS_PORT",
    "KNOWN_HOSTS",
    "LANDED",
    "LIMIT",
    "NODE_CA_VARIABLE",
    "OPENAI",
    "PROVISIONAL",
    "SUBAGENT",
    "SUBSCRIPTION",
    "VENDORS",
    "WARNED",
    "EmbeddedGateway",
    "Host",
    "Route",
    "Vendor",
    "checked_address",
    "object_in",
]
