"""The variables that send an agent through the run's proxy, and make it trust that proxy's authority."""

import os
import ssl
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from urllib.request import getproxies, proxy_bypass_environment  # type: ignore[attr-defined]

from bats_clients.capping.launch import Launch
from bats_server.gateway.intercept.hosts import HTTPS_PORT, Host
from bats_server.net.trust import CA_VARIABLES, NODE_CA_VARIABLE

PROXY_VARIABLES = ("https_proxy", "HTTPS_PROXY", "http_proxy", "HTTP_PROXY", "no_proxy", "NO_PROXY")
_LOOPBACK_NAMES = ("127.0.0.1", "localhost")
# Without these, Node's `fetch` and LiteLLM's aiohttp ignore a proxy.
_SWITCHES = {"NODE_USE_ENV_PROXY": "1", "AIOHTTP_TRUST_ENV": "True"}


def has_a_socks_proxy() -> bool:
    proxies = getproxies()
    return (proxies.get("https") or proxies.get("all", "")).startswith("socks")


def is_exempt(host: Host) -> bool:
    """Tell whether the user's `NO_PROXY` keeps a host off every proxy, and so off ours."""
    return not host.is_loopback and bool(proxy_bypass_environment(host.authority(usual_port=0)))


def keep_the_gateway_off_proxies(launch: Launch) -> None:
    if exempt := exempt_with_the_gateway():
        _set_exempt(launch, exempt)


def exempt_with_the_gateway() -> list[str]:
    """Return what `NO_PROXY` has to hold for an agent to reach the gateway, if there is a proxy."""
    if not any(name.lower() in ("http_proxy", "https_proxy", "all_proxy") for name in os.environ):
        return []
    exempt = _exempt_names()
    return exempt if "*" in exempt else [*exempt, _LOOPBACK_NAMES[0]]


def send_through_the_proxy(launch: Launch, url: str, certificate: bytes, named: Iterable[Host]) -> None:
    """Change the agent's environment. Plain HTTP is taken over only if a model's host may need that."""
    environment, hosts = launch.environment, list(named)
    schemes = ("https", "http") if any(host.port != HTTPS_PORT for host in hosts) else ("https",)
    for scheme in schemes:
        environment[f"{scheme}_proxy"] = environment[f"{scheme.upper()}_PROXY"] = url
    if any(host.is_loopback for host in hosts):  # The proxy itself reaches loopback directly.
        _set_exempt(launch, [name for name in _exempt_names() if not _is_loopback(name)])
    elif "*" not in _exempt_names():
        _set_exempt(launch, [*_exempt_names(), *_LOOPBACK_NAMES])
    environment |= _SWITCHES
    for variable, roots in _roots_in_force().items():
        bundle = launch.folder / f"{variable.lower()}.pem"
        bundle.write_bytes(b"\n".join([*map(_contents, roots), certificate]))
        environment[variable] = str(bundle)


def _roots_in_force() -> dict[str, list[str]]:
    """Return the files that each variable stands for today, since setting one replaces them."""
    import certifi

    for_openssl, for_requests, for_curl = (os.environ.get(name, "") for name in CA_VARIABLES)
    usual = [ssl.get_default_verify_paths().cafile or "", certifi.where()]
    roots = {
        CA_VARIABLES[0]: [for_openssl] if for_openssl else usual,
        CA_VARIABLES[1]: [for_requests or for_curl] if for_requests or for_curl else usual,
        NODE_CA_VARIABLE: [os.environ.get(NODE_CA_VARIABLE, "")],
    }
    return roots | ({CA_VARIABLES[2]: [for_curl]} if for_curl else {})


def _contents(file: str) -> bytes:
    with suppress(OSError):
        return Path(file).read_bytes()
    return b""


def _exempt_names() -> list[str]:
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    return [name.strip() for name in listed.split(",") if name.strip()]


def _set_exempt(launch: Launch, names: list[str]) -> None:
    launch.environment |= dict.fromkeys(("no_proxy", "NO_PROXY"), ",".join(dict.fromkeys(names)))


def _is_loopback(name: str) -> bool:
    return name.strip("[.]").startswith(("localhost", "127.", "::1"))
