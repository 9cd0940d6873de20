"""Applies the table in `settings/vendors.py`: finds a request's wire format, and what is free."""

import os
import re
from functools import cache
from importlib import import_module

from bats_server.errors import ConfigError
from bats_server.gateway.intercept.hosts import Host
from bats_server.gateway.wires.wire import Wire
from bats_server.settings import values
from bats_server.settings.vendors import VENDORS, Vendor

_READING = r"(GET|HEAD|OPTIONS|DELETE) .*"


@cache
def load_wire(name: str) -> type[Wire]:
    """Import the wire format that a vendor names as `module.Class`."""
    module, _, class_name = name.partition(".")
    wire_type: type[Wire] = getattr(import_module(f"bats_server.gateway.wires.{module}"), class_name)
    return wire_type


def all_wires() -> list[type[Wire]]:
    tables = (table for each in VENDORS.values() for table in (each.metered, each.metered_elsewhere))
    return list(dict.fromkeys(load_wire(name) for table in tables for name in table.values()))


def wire_for(vendor: Vendor, method: str, path: str) -> type[Wire] | None:
    """Return the wire format of a request, or None if it is not metered."""
    names = (name for pattern, name in vendor.metered.items() if re.fullmatch(pattern, path, re.ASCII))
    return next(map(load_wire, names), None) if method == "POST" else None


def is_an_endpoint(vendor: Vendor, method: str, path: str) -> bool:
    """Tell whether the path is one of those that are metered, or free for everyone."""
    return bool(wire_for(vendor, method, path)) or is_free(vendor, method, path, with_own_key=False)


def is_free(vendor: Vendor, method: str, path: str, *, with_own_key: bool) -> bool:
    climbs = any(segment in (".", "..") for segment in path.split("/"))
    patterns = (vendor.free, _READING, vendor.free_with_own_key) if with_own_key else (vendor.free,)
    return not climbs and any(re.fullmatch(pattern, f"{method} {path}", re.ASCII) for pattern in patterns)


def address_in_the_environment(vendor: Vendor) -> str:
    """Return the address that one of the vendor's variables names, or an empty string."""
    for variable in vendor.address_variables:
        if given := os.environ.get(variable, "").strip():
            return checked_address(given, variable)
    return ""


def checked_address(given: object, origin: str) -> str:
    """Return a valid address without its last slash, or raise a `ConfigError` that names `origin`."""
    try:
        Host.parse(address := values.url(given).rstrip("/"))
        return address
    except ValueError as error:
        raise ConfigError(f"{origin}: {error}") from None
