"""Points the SDKs' variables at the gateway, wherever that cannot change where a request ends up."""

import os
from collections.abc import Container, Sequence
from typing import NamedTuple

from bats_clients.capping.addresses import NamedAddress
from bats_clients.capping.launch import Launch
from bats_server.gateway.intercept.hosts import Host
from bats_server.gateway.routing import Route
from bats_server.gateway.vendors import checked_address
from bats_server.settings.vendors import VENDORS, Vendor


class _Group(NamedTuple):
    """Address variables of which a program reads one or another, so that setting one may hide the rest."""

    vendor: Vendor
    variables: tuple[str, ...]
    version: str = ""
    """What the vendor's address ends with, for the programs that read these."""


_GROUPS = tuple(
    group
    for vendor in VENDORS.values()
    for group in (
        _Group(vendor, (*vendor.address_variables, *vendor.other_address_variables)),
        _Group(vendor, vendor.versioned_address_variables, vendor.version),
    )
    if group.variables
)
ADDRESS_VARIABLES = tuple(variable for group in _GROUPS for variable in group.variables)


def point_at_the_gateway(
    launch: Launch, in_files: Sequence[NamedAddress], left_to_the_proxy: Container[Host], *, intercepts: bool
) -> None:
    """Give each variable a route of its own. `left_to_the_proxy` are hosts whose address the agent keeps."""
    for group in _GROUPS:
        official, vendor = group.variables[0], group.vendor
        given = {
            name: checked_address(os.environ[name], name)
            for name in group.variables
            if os.environ.get(name, "").strip()
        }
        named = [
            each
            for each in in_files
            if each.variable in group.variables and each.url.rstrip("/") != vendor.default_url
        ]
        for variable, address in given.items():
            if Host.parse(address) not in left_to_the_proxy:
                _set(launch, variable, Route(vendor, address, variable))
        if given:
            continue
        if not named:
            if Host.parse(vendor.default_url) not in left_to_the_proxy:
                _set(launch, official, Route(vendor), group.version)
            continue
        # A route by keys refuses other keys, which would stop any agent but the one whose file it is.
        proxy_will_do = named[0].host in left_to_the_proxy or (intercepts and named[0].is_program_config)
        if not proxy_will_do and (route := _route_by_keys(vendor, named)):
            _set(launch, named[0].variable, route)
        else:
            launch.left_alone += named


def _route_by_keys(vendor: Vendor, named: Sequence[NamedAddress]) -> Route | None:
    """Return a route to the address of a `.env` file, if the vendor's key can only have come from there."""
    first = named[0]
    own_keys = {first.file_variables[name] for name in vendor.key_variables if name in first.file_variables}
    keys_of_the_shell = {os.environ[name] for name in vendor.key_variables if os.environ.get(name)}
    is_the_only_address = all(each.url == first.url for each in named)
    if not (first.host and is_the_only_address and own_keys and keys_of_the_shell <= own_keys):
        return None
    return Route(vendor, first.url.rstrip("/"), first.source, frozenset(first.file_variables.values()))


def _set(launch: Launch, variable: str, route: Route, version: str = "") -> None:
    name = route.vendor.name if variable == route.vendor.address_variables[0] else variable.lower()
    launch.environment[variable] = launch.add_route(name, route) + version
