"""Prometheus metrics. They come from the ledger's counters, so every replica gives the same."""

from starlette.responses import Response

from bats_policies.limits import TOKENS, TOTAL, USD, to_public
from bats_server.ledger import counters
from bats_server.ledger.ledger import Ledger

_MEASURES = {
    USD: ("bats_spent_usd", "Dollars spent or reserved"),
    TOKENS: ("bats_tokens", "Model tokens spent or reserved"),
    TOTAL: ("bats_total_units", "Units that count towards the total"),
    counters.REFUSED: ("bats_refused", "Items that were refused"),
}


def metrics_response(ledger: Ledger, account: str | None) -> Response:
    """Return the metrics of one account, or of all.

    They are gauges, since a sum falls when a reservation is settled for less, and when its period ends.
    """
    from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest

    registry, labels = CollectorRegistry(), ["account", "period"]
    gauges = {key: Gauge(*words, labels, registry=registry) for key, words in _MEASURES.items()}
    units = Gauge("bats_units", "Units by tool", [*labels, "tool"], registry=registry)
    with ledger.database.reading() as db:
        for name, period, key, used in counters.of_accounts(db, account, ledger.clock()):
            gauge = gauges[key].labels(name, period) if key in gauges else units.labels(name, period, key)
            gauge.set(to_public(key, used))
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)
