"""Turns a request's reservations into what it really took, and says where that passed an allowance."""

import logging
from dataclasses import replace

from bats_policies.limits import SEARCH, TOKENS, USD, format_amount
from bats_server.gateway.admission import Admitted
from bats_server.gateway.marks import ALLOWANCES, EXCESS, LANDED, SUBSCRIPTION
from bats_server.gateway.searches import Searches
from bats_server.gateway.turn import Turn
from bats_server.ledger.entries import Entry
from bats_server.pricing.reported_usage import WEB_SEARCHES, ReportedUsage

logger = logging.getLogger(__name__)

_EXCESS_WORDS = {USD: "{}", TOKENS: "{} tokens", SEARCH: "{} searches"}


def allowances_of(turn: Turn, admitted: Admitted) -> list[str]:
    """What keeps the request's worst case from being a true bound."""
    searching = ["searches that the provider runs"] if admitted.grant.searches else []
    uncapped = ["a reply that cannot be capped"] if turn.wire.writes and not turn.takes_a_cap else []
    hosted = [f"the provider's tool {name[:40]}" for name in turn.tools.others_hosted[:5]]
    return [*sorted(turn.size.allowances), *searching, *uncapped, *hosted]


def marked(entry: Entry, turn: Turn, admitted: Admitted) -> Entry:
    """With what a person should know of the request. A prompt's words are never among it."""
    marks = {
        LANDED: admitted.grant.is_last and turn.conversation.name,
        ALLOWANCES: allowances_of(turn, admitted),
        SUBSCRIPTION: turn.hints.is_subscription,
    }
    detail = {**entry.detail, **{name: mark for name, mark in marks.items() if mark}}
    model = entry.model
    if model and turn.hints.is_subscription:
        model = f"{turn.offer.estimator.pricing.model} ({SUBSCRIPTION}, at list price)"
    return replace(entry, detail=detail, model=model, has_heartbeat=True)


def settled(
    reserved: Entry, turn: Turn, admitted: Admitted, searches: Searches, reported: ReportedUsage
) -> Entry:
    allowances = allowances_of(turn, admitted)
    if reserved.tool == SEARCH:
        is_in_the_stated_cost = reported.cost is not None
        priced = replace(searches, price=0) if is_in_the_stated_cost else searches
        entry = priced.settlement(reserved, turn.wire.searches_made(reported))
    else:
        extras = {name: count for name, count in reported.extras.items() if name != WEB_SEARCHES}
        bounds = None if allowances else admitted.planner.bounds(admitted.grant)
        note = "last turn" if admitted.grant.is_last else ""
        entry = turn.offer.estimator.settlement(reserved, replace(reported, extras=extras), note, bounds)
    if allowances and (excess := _excess(reserved, entry)):
        passed = f"passed its allowance for {' and '.join(allowances)} by {excess}"
        logger.warning(
            "A request to %s %s. That is billed in full, and can pass a cap.",
            turn.offer.estimator.pricing.model,
            passed,
        )
        entry = replace(
            entry, note=f"{entry.note}; {passed}".lstrip("; "), detail={**entry.detail, EXCESS: excess}
        )
    return marked(entry, turn, admitted)


def _excess(reserved: Entry, entry: Entry) -> str:
    beyond = {key: entry.demand.get(key, 0) - reserved.demand.get(key, 0) for key in _EXCESS_WORDS}
    return ", ".join(_EXCESS_WORDS[key].format(format_amount(key, n)) for key, n in beyond.items() if n > 0)
