"""Calling a model through the meter."""

from bats_server.models.asking import Fault, UnusableReplyError, ask, reply_to
from bats_server.models.bounds import size_of
from bats_server.models.metered import MeteredModel, OverBudgetError, closing_models
from bats_server.models.model import (
    LOW_EFFORT,
    Completion,
    Json,
    Message,
    NativeTurn,
    Request,
    ToolResult,
    ToolSpec,
)
from bats_server.net.retries import ServiceError

__all__ = [
    "LOW_EFFORT",
    "Completion",
    "Fault",
    "Json",
    "Message",
    "MeteredModel",
    "NativeTurn",
    "OverBudgetError",
    "Request",
    "ServiceError",
    "ToolResult",
    "ToolSpec",
    "UnusableReplyError",
    "ask",
    "closing_models",
    "reply_to",
    "size_of",
]
