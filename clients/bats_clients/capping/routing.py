"""Decides how each of an agent's requests will reach the gateway, and says so."""

import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from bats_clients.capping import addresses, proxy_environment, variables
from bats_clients.capping.launch import Launch
from bats_clients.capping.launchers import known_agent
from bats_server.errors import ConfigError
from bats_server.gateway.intercept.hosts import KNOWN_HOSTS, Host
from bats_server.settings import Settings

if TYPE_CHECKING:
    from bats_server.gateway.intercept.interception import Interception

_NO_SOCKS = "the run's proxy cannot go through a SOCKS proxy"


def route_requests(launch: Launch, settings: Settings, tell: Callable[[str], None]) -> "Interception | None":
    """Set the launch's variables and routes, and return the run's proxy if it has one."""
    agent = known_agent(launch.command)
    intercepts = _intercepts(launch, settings, has_a_launcher=agent is not None)
    chosen = {Host.parse(host) for host in settings.model_host} if intercepts else set()
    in_files = addresses.outside_the_environment(launch.command)
    variables.point_at_the_gateway(launch, in_files, chosen, intercepts=intercepts)
    proxy_environment.keep_the_gateway_off_proxies(launch)
    if agent:
        agent.launcher.prepare(launch, agent.program_at)
    if not intercepts:
        return None
    from bats_server.gateway.intercept.interception import Interception

    routed = {route.address for route in launch.routes.values()}
    found = (
        each for each in (*addresses.in_the_environment(), *in_files) if each.url.rstrip("/") not in routed
    )
    named = chosen | {each.host for each in found if each.host}
    interception = Interception({*named, *(Host.parse(address) for address in routed if address)}, tell)
    proxy_environment.send_through_the_proxy(
        launch, interception.url, interception.authority.certificate, named
    )
    if exempt := [host for host in (*named, *map(Host, KNOWN_HOSTS)) if proxy_environment.is_exempt(host)]:
        hosts = "model hosts" if len(exempt) > 3 else ", ".join(map(str, exempt))
        launch.warnings.append(
            f"NO_PROXY keeps {hosts} off the run's proxy, so requests there may NOT be capped."
        )
    return interception


def _intercepts(launch: Launch, settings: Settings, *, has_a_launcher: bool) -> bool:
    if settings.intercept == "off" and settings.model_host:
        raise ConfigError("--model-host needs the run's proxy, which --intercept off turns off")
    is_asked_for = settings.intercept == "on" or bool(settings.model_host)
    is_wanted = is_asked_for or (settings.intercept == "auto" and not has_a_launcher)
    if is_wanted and proxy_environment.has_a_socks_proxy():
        if is_asked_for:
            raise ConfigError(f"{_NO_SOCKS}; set HTTPS_PROXY to an HTTP proxy")
        launch.warnings.append(
            f"{_NO_SOCKS}, so only requests that obey the *_BASE_URL variables are capped."
        )
        return False
    return is_wanted


def describe_routes(launch: Launch, interception: "Interception | None") -> Iterator[str]:
    """Say where requests go, and what is opened."""
    intercepts = interception is not None
    routed = dict.fromkeys(
        (Host.parse(each.address), each.source) for each in launch.routes.values() if each.address
    )
    for host, source in routed:
        yield f"requests go on to {host}, as {source} says"
    for variable, source, named in dict.fromkeys(
        (each.variable, each.source, each.host) for each in launch.left_alone
    ):
        outcome = f"the run's proxy meters {named}" if intercepts and named else "its requests are NOT capped"
        remedy = "" if intercepts else "; export it, or add `--intercept on`"
        yield f"{variable} is left to the agent, since {source} names an address, and {outcome}{remedy}"
    others = "other requests" if routed or launch.left_alone else "requests"
    proxy = ""
    if interception:
        added = sorted(str(host) for host in interception.opened.named if not host.is_known)
        proxy = ", and ".join(["; the run's proxy meters the model hosts that it knows", *added])
    yield f"{others} go on to the provider that the agent chooses{proxy}"


def original_variables() -> dict[str, str]:
    """Return what the variables that a run may change hold outside it."""
    changed = (*variables.ADDRESS_VARIABLES, *proxy_environment.PROXY_VARIABLES)
    return {name: os.environ.get(name, "") for name in changed}
