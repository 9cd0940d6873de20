"""The gateway's own errors, each in the form that makes its client stop at once and show the reason."""

from starlette.responses import JSONResponse, PlainTextResponse, Response

from bats_server.errors import BatsError
from bats_server.errors.redaction import redact

OVER_BUDGET = 402
_KINDS = {OVER_BUDGET: "billing_error", 502: "api_error"}


class RefusalError(BatsError):
    def __init__(self, reason: str, status: int = OVER_BUDGET) -> None:
        super().__init__(reason)
        self.status = status


def refusal_response(refusal: RefusalError, client: str) -> Response:
    """One body serves all three vendors' SDKs, which each read `error.message`."""
    message, status = redact(f"bats-mcp: {refusal}"), refusal.status
    is_final = status < 500
    if client == "codex" and is_final:  # It tries every other status again, and prints a body as it is.
        return PlainTextResponse(message, 400)
    kind = _KINDS.get(status, "invalid_request_error")
    error = {"type": kind, "code": status, "status": kind.upper(), "message": message}
    if client == "litellm" and status == OVER_BUDGET:  # Agents built on it take a 402 for a passing fault.
        status = 403
    return JSONResponse(
        {"type": "error", "error": error}, status, {"x-should-retry": str(not is_final).lower()}
    )
