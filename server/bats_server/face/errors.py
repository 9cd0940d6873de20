"""Errors, and keeping keys out of what is shown."""

from bats_server.errors import (
    BatsError,
    ConfigError,
    LedgerError,
    clip,
    describe_invalid,
    require_extra,
    root_cause,
    suggestion,
    ungrouped,
)
from bats_server.errors.redaction import log_to_stderr, read_key, redact, without_passwords

__all__ = [
    "BatsError",
    "ConfigError",
    "LedgerError",
    "clip",
    "describe_invalid",
    "log_to_stderr",
    "read_key",
    "redact",
    "require_extra",
    "root_cause",
    "suggestion",
    "ungrouped",
    "without_passwords",
]
