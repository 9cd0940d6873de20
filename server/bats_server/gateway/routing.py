"""From a request's path to where it goes, and the format that it is in."""

import re
from dataclasses import dataclass, field
from urllib.parse import quote, urlsplit

from bats_server.gateway.vendors import ANTHROPIC, OPENAI, VENDORS, Vendor
from bats_server.gateway.wires.json_access import decode
from bats_server.gateway.wires.messages import Messages
from bats_server.gateway.wires.wire import Wire

CHATGPT_URL = "https://chatgpt.com/backend-api/codex"
_VERSION = re.compile(r"/v1\w*(?=/|$)")
# Each host puts a prefix of its own before a format's path.
_PREFIXED = [
    (vendor, wire_type, re.compile(rf"(?P<prefix>.*?)(?P<own>{pattern})/?", re.ASCII))
    for vendor in VENDORS.values()
    for pattern, wire_type in vendor.metered.items()
] + [(ANTHROPIC, Messages, re.compile(r"(?P<prefix>(.*/anthropic)?)(?P<own>/messages)/?"))]
_FREE = re.compile(
    r".*(count_?tokens|input_tokens|moderations|tokeni[sz]e\w*|estimate-token-count|/cancel)", re.I
)
_PAID = re.compile(
    r".*(/(completions|batches|videos|cachedContents|fine_tuning/jobs|runs|submit_tool_outputs|complete)"
    r"|/(images|audio|realtime)/.*|:(predict\w*|batchGenerate\w*|asyncBatch\w*|generate\w*))"
)


@dataclass(frozen=True)
class Route:
    """Where the requests that come by one of the gateway's addresses go on to."""

    vendor: Vendor
    address: str = ""
    """Empty for the vendor's own."""
    source: str = ""
    """The variable or the file that named the address."""
    keys: frozenset[str] | None = field(default=None, repr=False)
    """For an address from a file, the file's values. A sender with another key may never have read it."""


@dataclass(frozen=True)
class Target:
    vendor: Vendor
    """Whose format it is in."""
    address: str
    path: str
    wire_type: type[Wire] | None = None
    """None if it cannot be metered."""
    is_free: bool = False
    came_by_a_route: bool = False
    """If so, the agent has our address in place of its own."""
    refusal: str = ""


def routes_in_the_environment() -> dict[str, Route]:
    return {name: Route(vendor, vendor.address_in_the_environment()) for name, vendor in VENDORS.items()}


def target_of(
    route: Route, method: str, path: str, *, key: str, is_chatgpt: bool, with_own_key: bool
) -> Target:
    """Return the target of a request that came by a route. Clients differ on whether a base has `/v1`."""
    vendor = route.vendor
    usual = CHATGPT_URL if vendor is OPENAI and is_chatgpt else vendor.default_url
    address = route.address or usual
    if route.keys is not None and key not in route.keys:
        return Target(vendor, address, path, refusal=_in_doubt(route))
    path = as_sent = path.removeprefix(vendor.root)
    if vendor.is_an_endpoint(method, vendor.version + path):
        path = vendor.version + path
    wire_type, is_free = (
        vendor.wire_for(method, path),
        vendor.is_free(method, path, with_own_key=with_own_key),
    )
    own_path, version = urlsplit(address).path, _VERSION.match(path)
    if version and _VERSION.fullmatch("/" + own_path.rpartition("/")[2]):
        path = path[version.end() :]
    elif own_path:  # Whether this address holds the version is known only to the client that it was set for.
        path = as_sent
    return Target(vendor, address, path, wire_type, is_free, came_by_a_route=True)


def _in_doubt(route: Route) -> str:
    host = urlsplit(route.address).netloc.rpartition("@")[2]
    return (
        f"This request's key is not from {route.source}, so it may not be meant for the address there. "
        f"Run with `--model-host {host}`, and the agent chooses its address by itself."
    )


def target_at(origin: str, method: str, path: str) -> Target | None:
    """Return the target of a request to an opened host, if it is in a format that can be metered."""
    for vendor, wire_type, pattern in _PREFIXED if method == "POST" else ():
        if found := pattern.fullmatch(path):
            return Target(vendor, origin + quote(found["prefix"], safe="/:@"), found["own"], wire_type)
    return None


def is_paid(method: str, path: str, json_body: bytes | None) -> bool:
    """Say whether a request in no known format seems to cost money, as one that names a model does."""
    if method != "POST" or _FREE.fullmatch(path):
        return False
    body = decode(json_body) if json_body else None
    return bool(_PAID.fullmatch(path)) or (isinstance(body, dict) and isinstance(body.get("model"), str))


def vendor_hosted_at(host: str) -> Vendor | None:
    return next((each for each in VENDORS.values() if urlsplit(each.default_url).hostname == host), None)
