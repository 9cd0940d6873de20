"""The gateway that `run` starts, and the marks that it leaves on entries."""

from bats_server.gateway.embedded import EmbeddedGateway
from bats_server.gateway.marks import ALLOWANCES, EXCESS, LANDED, SUBSCRIPTION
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

__all__ = [
    "ALLOWANCES",
    "ANTHROPIC",
    "EXCESS",
    "GEMINI",
    "LANDED",
    "OPENAI",
    "SUBSCRIPTION",
    "VENDORS",
    "EmbeddedGateway",
    "Vendor",
    "addresses_in_the_environment",
    "checked_address",
    "object_in",
]
