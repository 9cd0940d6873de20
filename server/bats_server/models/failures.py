"""What an SDK's exception means: whether to try again, and whether it may have been billed."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from bats_server.models.outcome import FieldRejected, MaybeBilled, PromptTooLong, Sent, classify
from bats_server.net.error_messages import unreachable
from bats_server.net.retries import ServiceError, parse_retry_after
from bats_server.net.statuses import BAD_KEY, BUSY, NO_CREDIT, is_transient, meaning_of

_FINAL_MARKERS = {
    "API_KEY_INVALID": BAD_KEY,
    "insufficient_quota": NO_CREDIT,
    "PerDay": "has used up its quota for the day",
}
_QUOTA_NAME = re.compile(r"quotaId\W+([\w-]+)")
_ABOUT_TOOLS = re.compile(r"tool|function.?call|signature|reasoning_content|thinking.{0,30}block", re.I)
# llama.cpp and Ollama answer 500 to what they cannot do, and OpenRouter answers 404.
_CANNOT_DO_THAT = (400, 404, 422, 500, 501)


class ContextOverflowError(ServiceError):
    """The request is too long for the model's context window."""

    def __init__(self, message: str, stated: int | None) -> None:
        super().__init__(message)
        self.stated = stated
        """The window in tokens, if the server named it."""


class ToolsRejectedError(ServiceError):
    """The server takes no tools, or does not take the history of their use."""


class RejectedOptionError(ServiceError):
    """The server does not know an option that the request can do without."""

    def __init__(self, message: str, option: str) -> None:
        super().__init__(message)
        self.option = option


def http_failure(
    provider: str,
    status: int,
    said: object,
    headers: Mapping[str, str],
    delay: str | None = None,
    options: Mapping[str, str] | None = None,
    *,
    has_tools: bool = False,
) -> ServiceError:
    """Return the exception for an HTTP error. `options` are the `optional_fields` of `Sent`."""
    whole = str(said)
    final = next((meaning for marker, meaning in _FINAL_MARKERS.items() if marker in whole), "")
    quota = f", {found[1]}" if (found := _QUOTA_NAME.search(whole)) else ""
    message = f"{provider} {final or meaning_of(status)} (HTTP {status}{quota}): {_message_in(said)}"
    outcome = classify(status, whole, Sent(options or {}))
    if isinstance(outcome, PromptTooLong):
        return ContextOverflowError(message, outcome.window)
    if isinstance(outcome, FieldRejected):
        return RejectedOptionError(message, outcome.name)
    if has_tools and status in _CANNOT_DO_THAT and _ABOUT_TOOLS.search(whole):
        return ToolsRejectedError(message)
    return ServiceError(
        message,
        is_busy=status in BUSY,
        retry=is_transient(status) and not final,
        retry_after=parse_retry_after(delay or headers.get("retry-after")),
        maybe_billed=isinstance(outcome, MaybeBilled),
    )


def http_status_of(error: Exception) -> object:
    """Return the status of any of the SDKs' HTTP errors, or None for another exception."""
    return getattr(error, "status_code", None) or getattr(error, "code", None)


def _message_in(said: object) -> object:
    inner = (said.get("error") or said.get("message")) if isinstance(said, Mapping) else None
    return _message_in(inner) if inner else said


@contextmanager
def other_failures(provider: str) -> Iterator[None]:
    """Turn any other exception into a `ServiceError` that may be retried.

    The SDKs let transport and parsing errors of many classes through. All but a failure to connect may have
    been billed.
    """
    import httpx2

    try:
        yield
    except ServiceError:
        raise
    except Exception as error:
        cause = error.__cause__ if isinstance(error.__cause__, httpx2.HTTPError) else error
        said = str(cause) or type(cause).__name__
        if isinstance(cause, httpx2.ConnectError | httpx2.ConnectTimeout):
            raise ServiceError(unreachable(provider, str(cause.request.url), said), retry=True) from None
        raise ServiceError(
            f"{provider} gave no usable reply: {said}", retry=True, maybe_billed=True
        ) from None
