"""The gateway that `run` starts, and the marks that it leaves on entries."""

from bats_server.gateway.embedded import EmbeddedGateway
from bats_server.gateway.vendors import (
    ANTHROPIC,
    GEMINI,
    OPENAI,
    VENDORS,
    Vendor,
    addresses_in_the_environment,
    checked_address,
)
from bats_server.gateway.wires.json_access import object_in
from bats_server.ledger.marks import (
    ALLOWANCES,
    CUT_AT,
    ESTIMATE,
    EXCESS,
    LANDED,
    PROVISIONAL,
    SUBSCRIPTION,
    TOP_UP,
)

__all__ = [
    "ALLOWANCES",
    "ANTHROPIC",
    "CUT_AT",
    "ESTIMATE",
    "EXCESS",
    "GEMINI",
    "LANDED",
    "OPENAI",
    "PROVISIONAL",
    "SUBSCRIPTION",
    "TOP_UP",
    "VENDORS",
    "EmbeddedGateway",
    "Vendor",
    "addresses_in_the_environment",
    "checked_address",
    "object_in",
]
