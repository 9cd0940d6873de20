"""What an SDK's exception means: whether to try again, and whether it may have been billed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from bats_server.net.retries import ServiceError, is_transient, parse_retry_after

_MEANINGS = {
    401: "rejected the key",
    402: "is out of credit",
    403: "refused access",
    429: "is rate limiting us",
}
_FINAL_MARKERS = {"API_KEY_INVALID": _MEANINGS[401], "insufficient_quota": _MEANINGS[402]}


def http_failure(
    provider: str, status: int, said: object, headers: Mapping[str, str], delay: str | None = None
) -> ServiceError:
    final = next((meaning for marker, meaning in _FINAL_MARKERS.items() if marker in str(said)), "")
    return ServiceError(
        f"{provider} {final or _MEANINGS.get(status, 'failed')} (HTTP {status}): {said}",
        retry=is_transient(status) and not final,
        retry_after=parse_retry_after(delay or headers.get("retry-after")),
    )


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
