"""What an SDK's exception means: whether to try again, and whether it may have been billed."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from bats_server.net.retries import ServiceError, parse_retry_after
from bats_server.net.statuses import BAD_KEY, BUSY, NO_CREDIT, TIMED_OUT_UPSTREAM, is_transient, meaning_of

_FINAL_MARKERS = {
    "API_KEY_INVALID": BAD_KEY,
    "insufficient_quota": NO_CREDIT,
    "PerDay": "has used up its quota for the day",
}
_QUOTA_NAME = re.compile(r"quotaId\W+([\w-]+)")
UNSUPPORTED = re.compile(
    r"unsupported|not support|unknown|unrecogni[sz]ed|unexpected|not permitted|extra_forbidden", re.I
)
_TOO_LONG = re.compile(
    r"context[ _](length|size|window|limit)|(prompt|input|request|message)s? (is |was )?too (long|large)"
    r"|maximum (number of tokens|prompt length|model length)|too many (input )?tokens|token limit"
    r"|reduce the length|max_new_tokens. must be",
    re.I,
)
_STATED_WINDOW = re.compile(
    r"(?:context (?:length|size|window)|prompt length|tokens allowed|n_ctx|\blimit)"
    r"(?: is| of| only|[ :('\"])*(\d{4,})|> (\d{4,})|(\d{4,}) maximum",
    re.I,
)
_ABOUT_TOOLS = re.compile(r"tool|function.?call|signature|reasoning_content|thinking.{0,30}block", re.I)
_TOO_LARGE = 413
# llama.cpp and Ollama answer 500 to what they cannot do, and OpenRouter answers 404.
_CANNOT_DO_THAT = (400, 404, 422, 500, 501)


class ContextOverflowError(ServiceError):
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
    """`options` are those that were sent and can be left out, each with a pattern for its names."""
    whole = str(said)
    final = next((meaning for marker, meaning in _FINAL_MARKERS.items() if marker in whole), "")
    quota = f", {found[1]}" if (found := _QUOTA_NAME.search(whole)) else ""
    message = f"{provider} {final or meaning_of(status)} (HTTP {status}{quota}): {_message_in(said)}"
    if _is_too_long(status, whole):
        stated = _STATED_WINDOW.search(whole)
        return ContextOverflowError(message, stated and int(stated[stated.lastindex or 0]))
    if status in (400, 422) and UNSUPPORTED.search(whole):
        for option, names in (options or {}).items():
            if re.search(names, whole):
                return RejectedOptionError(message, option)
    if has_tools and status in _CANNOT_DO_THAT and _ABOUT_TOOLS.search(whole):
        return ToolsRejectedError(message)
    return ServiceError(
        message,
        is_busy=status in BUSY,
        retry=is_transient(status) and not final,
        retry_after=parse_retry_after(delay or headers.get("retry-after")),
        maybe_billed=status in TIMED_OUT_UPSTREAM,
    )


def _is_too_long(status: int, said: str) -> bool:
    passes_a_minutes_quota = status == 429 and "request too large" in said.lower()
    names_the_length = status in (400, 422, 500) and _TOO_LONG.search(said)
    return bool(status == _TOO_LARGE or passes_a_minutes_quota or names_the_length)


def _message_in(said: object) -> object:
    inner = (said.get("error") or said.get("message")) if isinstance(said, Mapping) else None
    return _message_in(inner) if inner else said


@contextmanager
def other_failures(provider: str) -> Iterator[None]:
    """The SDKs let transport and parsing errors of many classes through."""
    import httpx2

    try:
        yield
    except ServiceError:
        raise
    except Exception as error:
        cause = error.__cause__ if isinstance(error.__cause__, httpx2.HTTPError) else error
        said = str(cause) or type(cause).__name__
        if isinstance(cause, httpx2.ConnectError | httpx2.ConnectTimeout):
            raise ServiceError(f"{provider} cannot be reached: {said}", retry=True) from None
        raise ServiceError(
            f"{provider} gave no usable reply: {said}", retry=True, maybe_billed=True
        ) from None
