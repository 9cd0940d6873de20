"""Keeps keys out of logs, the ledger and results, even when a provider echoes one back."""

import logging
import os
import re
import sys
from typing import TextIO

# A shorter value is a placeholder, and blanking it would mangle ordinary words.
_MIN_SECRET_CHARS = 8
_secrets: set[str] = set()


def keep_secret(value: str) -> str:
    """Register a value for `redact` to hide, and return it."""
    if len(value) >= _MIN_SECRET_CHARS:
        _secrets.add(value)
    return value


def read_key(*variables: str) -> str:
    """Return the first of these environment variables that is set, or an empty string.

    Every key is read through here, so that it is registered for `redact`.
    """
    return keep_secret(next(filter(None, (os.environ.get(name, "").strip() for name in variables)), ""))


def redact(text: str) -> str:
    for secret in tuple(_secrets):
        text = text.replace(secret, "[redacted]")
    return text


def without_passwords(text: str) -> str:
    """Hide the passwords in URLs and connection strings."""
    return re.sub(r"(://[^/@:\s\"]*:)[^/\s\"]+(?=@)|(password=)[^&\s\"]+", r"\1\2[redacted]", text)


class _RedactingFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return redact(super().format(record))


class _StderrHandler(logging.StreamHandler[TextIO]):
    """Logs to whatever `sys.stderr` is at the moment."""

    def emit(self, record: logging.LogRecord) -> None:
        self.stream = sys.stderr  # A live view replaces it while it draws, to keep lines above itself.
        super().emit(record)


def log_to_stderr() -> None:
    handler = _StderrHandler()
    handler.setFormatter(_RedactingFormatter("bats-mcp: %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
