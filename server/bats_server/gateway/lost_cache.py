"""Notices that a long prompt is paid for in full on every turn, which the gateway's address can cause."""

from bats_server.gateway.decide import Admit
from bats_server.gateway.history import History
from bats_server.gateway.intercept.hosts import Host

_MISSES_TO_REPORT = 2


def lost_cache_warning(admit: Admit, history: History) -> str:
    """Return the warning, if the conversation keeps missing a cache that would save money."""
    reservations, pricing = admit.reservations, admit.reservations.endpoint.pricing
    if history.cache_misses < _MISSES_TO_REPORT:
        return ""
    rates = pricing.rates(reservations.input_bound, reservations.now)
    if not rates or rates.cached >= rates.input:
        return ""
    return (
        "WARNING: a long prompt is repeated on every turn and is not being cached, which makes it several "
        "times dearer. Some agents ask for caching only at an address that they know. With "
        f"`--model-host {Host.parse(pricing.base_url)}`, `bats-mcp run` lets the agent keep its own address."
    )
