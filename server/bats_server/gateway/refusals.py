"""The gateway's own errors, each in the form that makes its client stop at once and show the reason."""

import re
from collections.abc import Mapping

from starlette.responses import JSONResponse, PlainTextResponse, Response

from bats_server.errors import BatsError
from bats_server.errors.redaction import redact
from bats_server.gateway.hints import Hints

OVER_BUDGET = 402
_LITELLM_THAT_KNOWS_403 = (1, 108)
_KINDS = {OVER_BUDGET: "billing_error", 502: "api_error"}


class RefusalError(BatsError):
    """The gateway answers a request itself, with this reason and HTTP status."""

    def __init__(self, reason: str, status: int = OVER_BUDGET) -> None:
        super().__init__(reason)
        self.status = status


def refusal_response(refusal: RefusalError, headers: Mapping[str, str], hints: Hints) -> Response:
    """Return the response. One body serves all the vendors' SDKs, which each read `error.message`."""
    message, status = redact(f"bats-mcp: {refusal}"), refusal.status
    is_final = status < 500
    if hints.needs_a_plain_refusal and is_final:
        return PlainTextResponse(message, 400)
    kind = _KINDS.get(status, "invalid_request_error")
    error = {"type": kind, "code": status, "status": kind.upper(), "message": message}
    # Agents that are built on LiteLLM take a 402 for a passing fault.
    if status == OVER_BUDGET and hints.client == "litellm":
        status = 403 if _version_in(headers.get("user-agent", "")) >= _LITELLM_THAT_KNOWS_403 else 404
    elif status == OVER_BUDGET and "x-stainless-raw-response" in headers:
        # It calls OpenAI's SDK in this way, and takes an error for final if it holds these words.
        error["for_litellm"] = "invalid_request_error model_not_found"
    return JSONResponse(
        {"type": "error", "error": error}, status, {"x-should-retry": str(not is_final).lower()}
    )


def _version_in(user_agent: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d{1,9}", user_agent)[:2]))
