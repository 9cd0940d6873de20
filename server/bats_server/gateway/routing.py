"""From a request's path to where it goes, and the format that it is in."""

import re
from dataclasses import dataclass, field
from urllib.parse import quote, urlsplit

from bats_server.gateway.vendors import (
    address_in_the_environment,
    is_an_endpoint,
    is_free,
    load_wire,
    wire_for,
)
from bats_server.gateway.wires.json_access import decode
from bats_server.gateway.wires.wire import Wire
from bats_server.settings.vendors import VENDORS, Vendor

_VERSION = re.compile(r"/v1\w*(?=/|$)")
# Each host puts a prefix of its own before a format's path.
_PREFIXED = [
    (vendor, wire_name, re.compile(rf"(?P<prefix>.*?)(?P<own>{pattern})/?", re.ASCII))
    for vendor in VENDORS.values()
    for pattern, wire_name in vendor.metered.items()
] + [
    (vendor, wire_name, re.compile(pattern))
    for vendor in VENDORS.values()
    for pattern, wire_name in vendor.metered_elsewhere.items()
]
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
    """Empty if requests go to the vendor's own address."""
    source: str = ""
    """The variable or the file that named the address."""
    keys: frozenset[str] | None = field(default=None, repr=False)
    """If the address is from a file, that file's values. A sender with another key may not have read it."""


@dataclass(frozen=True)
class RequestTarget:
    """Where one request goes, and whether it is metered, free or refused."""

    vendor: Vendor
    """The vendor whose format the request is in."""
    address: str
    path: str
    wire_type: type[Wire] | None = None
    """None if it cannot be metered."""
    is_free: bool = False
    came_by_a_route: bool = False
    """Whether the agent has our address in place of its own."""
    refusal: str = ""


def routes_in_the_environment() -> dict[str, Route]:
    return {name: Route(vendor, address_in_the_environment(vendor)) for name, vendor in VENDORS.items()}


def target_of(
    route: Route, method: str, path: str, *, key: str, has_login: bool, with_own_key: bool
) -> RequestTarget:
    """Return the target of a request that came by a route. Clients differ on whether a base has `/v1`.

    `has_login` says that it carries the vendor's `login_header`.
    """
    vendor = route.vendor
    usual = vendor.login_url if vendor.login_url and has_login else vendor.default_url
    address = route.address or usual
    if route.keys is not None and key not in route.keys:
        return RequestTarget(vendor, address, path, refusal=_unknown_key_message(route))
    path = as_sent = path.removeprefix(vendor.root)
    if is_an_endpoint(vendor, method, vendor.version + path):
        path = vendor.version + path
    wire_type, costs_nothing = (
        wire_for(vendor, method, path),
        is_free(vendor, method, path, with_own_key=with_own_key),
    )
    own_path, version = urlsplit(address).path, _VERSION.match(path)
    if version and _VERSION.fullmatch("/" + own_path.rpartition("/")[2]):
        path = path[version.end() :]
    elif own_path:  # Whether this address holds the version is known only to the client that it was set for.
        path = as_sent
    return RequestTarget(vendor, address, path, wire_type, costs_nothing, came_by_a_route=True)


def _unknown_key_message(route: Route) -> str:
    host = urlsplit(route.address).netloc.rpartition("@")[2]
    return (
        f"This request's key is not from {route.source}, so it may not be meant for the address there. "
        f"Run with `--model-host {host}`, and the agent chooses its address by itself."
    )


def target_at(origin: str, method: str, path: str) -> RequestTarget | None:
    """Return the target of a request to an opened host, if it is in a format that can be metered."""
    for vendor, wire_name, pattern in _PREFIXED if method == "POST" else ():
        if found := pattern.fullmatch(path):
            address = origin + quote(found["prefix"], safe="/:@")
            return RequestTarget(vendor, address, found["own"], load_wire(wire_name))
    return None


def is_paid(method: str, path: str, json_body: bytes | None) -> bool:
    """Tell whether a request in no known format seems to cost money, as one that names a model does."""
    if method != "POST" or _FREE.fullmatch(path):
        return False
    body = decode(json_body) if json_body else None
    return bool(_PAID.fullmatch(path)) or (isinstance(body, dict) and isinstance(body.get("model"), str))


def vendor_hosted_at(host: str) -> Vendor | None:
    return next((each for each in VENDORS.values() if urlsplit(each.default_url).hostname == host), None)
