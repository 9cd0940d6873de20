"""Checks the Host, the Origin, the key and its rate limit, before a request reaches MCP or the gateway."""

from collections.abc import Container
from dataclasses import dataclass
from functools import partial
from urllib.parse import urlsplit

import anyio
from anyio.to_thread import run_sync
from mcp.server.auth.middleware.bearer_auth import AuthenticatedUser
from mcp.server.auth.provider import AccessToken
from mcp_types import INTERNAL_ERROR
from starlette.datastructures import Headers, QueryParams
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bats_server.errors import LedgerError
from bats_server.gateway.app import is_a_gateway_path
from bats_server.gateway.upstream import KEY_HEADERS
from bats_server.ledger import keys
from bats_server.ledger.ledger import Ledger
from bats_server.metering.meter import SCOPE_API_KEY
from bats_server.transports.metrics import metrics_response

LOOPBACK_NAMES = ("127.0.0.1", "localhost", "::1")
_SETTLE_SECONDS = 5


@dataclass
class Gate:
    """The ASGI app in front of all routes. It answers `/healthz` and `/metrics` itself."""

    app: ASGIApp
    ledger: Ledger
    hosts: Container[str]
    needs_key: bool
    """Whether every request needs a key. The ledger's first key turns it on, and no revoking turns it off."""
    gateway: ASGIApp | None = None
    """The model gateway. It lends the providers' keys, so its routes always need one of ours."""

    _in_flight: int = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, partial(self._receive_after_draining, receive), send)
            return
        self._in_flight += 1
        try:
            await (await self._answer(scope) or self._gateway_for(scope) or self.app)(scope, receive, send)
        finally:
            self._in_flight -= 1

    def _gateway_for(self, scope: Scope) -> ASGIApp | None:
        return self.gateway if is_a_gateway_path(scope["path"]) else None

    async def _receive_after_draining(self, receive: Receive) -> Message:
        """Receive a lifespan message, and delay a shutdown until the calls in flight have ended.

        At shutdown uvicorn cancels what is left, and would exit before those calls are settled.
        """
        message = await receive()
        with anyio.move_on_after(_SETTLE_SECONDS):
            while message["type"] == "lifespan.shutdown" and self._in_flight:  # noqa: ASYNC110
                await anyio.sleep(0.01)
        return message

    async def _answer(self, scope: Scope) -> Response | None:
        """Return the gate's own response, such as a refusal, or None to let the request through."""
        headers = Headers(scope=scope)
        host, origin = _host_of(f"//{headers.get('host', '')}"), headers.get("origin")
        if host not in self.hosts and host != (scope.get("server") or [None])[0]:
            return _refusal(421, "This Host is not allowed. The server's --allow-hosts adds one.")
        if origin is not None and _host_of(origin) not in self.hosts:
            return _refusal(403, "This Origin is not allowed. The server's --allow-hosts adds one.")
        authorization = _key_of_an_sdk(scope) if self._gateway_for(scope) else headers.get("authorization")
        try:
            return await run_sync(self._authenticate, scope, authorization)
        except LedgerError as error:
            if self.needs_key or "authorization" in headers or scope["path"] != "/mcp":
                return _refusal(503, "The ledger cannot be used, so every call is refused. Try again later.")
            scope[SCOPE_API_KEY] = error  # The refusal then comes as a tool result, which a model can read.
            return None

    def _authenticate(self, scope: Scope, authorization: str | None) -> Response | None:
        """Check the key and its rate limit, and put the key into the scope. Return as `_answer` does."""
        if scope["path"] == "/healthz":
            keys.ever_had_keys(self.ledger)
            return JSONResponse({"status": "ok"})
        self.needs_key = self.needs_key or keys.ever_had_keys(self.ledger)
        if not (self.needs_key or authorization or scope["path"] == "/metrics"):
            return None
        scheme, _, secret = (authorization or "").partition(" ")
        if scheme.lower() != "bearer" or (key := keys.find_key(self.ledger, secret.strip())) is None:
            form = (
                "in place of the provider's" if self._gateway_for(scope) else "as `Authorization: Bearer KEY`"
            )
            return _refusal(401, f"Send a valid key {form}.", {"WWW-Authenticate": "Bearer"})
        if wait := keys.apply_rate_limit(self.ledger, key):
            problem = f"This key is over its limit of {key.rate} requests a minute. Wait {wait} s."
            return _refusal(429, problem, {"Retry-After": str(wait)})
        if scope["path"] == "/metrics":
            return metrics_response(self.ledger, None if key.is_operator else key.name)
        scope[SCOPE_API_KEY] = key
        # The SDK ties a legacy transport session to this identity.
        scope["user"] = AuthenticatedUser(AccessToken(token="", client_id=key.name, scopes=[]))
        return None


def _key_of_an_sdk(scope: Scope) -> str:
    """Return our key as a bearer token, from wherever a vendor's SDK puts it.

    Some SDKs send a second login beside it, so ours is told by its prefix.
    """
    headers = Headers(scope=scope)
    given = [headers.get(name, "") for name in KEY_HEADERS] + [
        QueryParams(scope["query_string"]).get("key", "")
    ]
    secrets = (each.rpartition(" ")[2] for each in given)
    return f"Bearer {next((secret for secret in secrets if secret.startswith(keys.PREFIX)), '')}"


def _host_of(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _refusal(status: int, message: str, headers: dict[str, str] | None = None) -> Response:
    """Return a refusal as a JSON-RPC error, whose message MCP clients show."""
    return JSONResponse(
        {"jsonrpc": "2.0", "id": None, "error": {"code": INTERNAL_ERROR, "message": message}}, status, headers
    )
