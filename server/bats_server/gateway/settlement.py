"""Turns a request's reservations into what it really took, and says where that passed an allowance."""

import logging
from dataclasses import replace

from bats_policies.limits import SEARCH, TOKENS, USD, format_amount
from bats_policies.money import Rates
from bats_policies.usage import Usage
from bats_server.gateway.decide import Admit
from bats_server.ledger.entries import Entry
from bats_server.ledger.marks import (
    ALLOWANCES,
    AT_LIST_PRICE,
    CUT_AT,
    EXCESS,
    LANDED,
    SUBSCRIPTION,
    WARNED,
)
from bats_server.ledger.turns import TokenRates, TurnRecord
from bats_server.models.outcome import Interrupted, RequestOutcome, Served
from bats_server.pricing.reported_usage import WEB_SEARCHES, ReportedUsage

logger = logging.getLogger(__name__)

_EXCESS_WORDS = {USD: "{}", TOKENS: "{} tokens", SEARCH: "{} searches"}
_ID_LENGTH = 12
_TOKENS_SHORT_OF_THE_CAP = 16
"""Some providers stop this many tokens before the output cap."""


def to_reserve(admit: Admit) -> list[Entry]:
    return [_add_marks(entry, admit) for entry in admit.entries]


def settled(reserved: Entry, admit: Admit, outcome: RequestOutcome, *, is_our_cap: bool) -> Entry:
    """Return the entry that replaces a reservation.

    `is_our_cap` says that the output cap was ours, and not the one that the agent asked for.
    """
    reservations = admit.reservations
    allowances = reservations.allowances(admit.grant)
    if reserved.tool == SEARCH and isinstance(outcome, Served | Interrupted):
        entry = _searches(reserved, admit, outcome)
    else:
        bounds = None if allowances else reservations.bounds(admit.grant)
        note = "last turn" if admit.grant.is_last else ""
        entry = reservations.endpoint.estimator.settle(
            reserved, _without_searches(outcome, admit), bounds, note
        )
        if is_our_cap and reached_the_cap(admit, outcome):
            cut = f"cut off at our cap of {admit.grant.output} tokens"
            entry = _add_remark(entry, cut, {CUT_AT: admit.grant.output})
    if not isinstance(outcome, Served | Interrupted):
        return entry
    if entry.tool != SEARCH and reservations.request.wire.writes:
        entry = _turn_record(admit, entry.usage).added_to(entry)
    if allowances and (excess := _excess(reserved, entry)):
        passed = f"passed its allowance for {' and '.join(allowances)} by {excess}"
        model = reservations.endpoint.pricing.model
        logger.warning("A request to %s %s. That is billed in full, and can pass a cap.", model, passed)
        entry = _add_remark(entry, passed, {EXCESS: excess})
    return _add_marks(entry, admit)


def reached_the_cap(admit: Admit, outcome: RequestOutcome) -> bool:
    usage = outcome.reported.usage if isinstance(outcome, Served) else None
    most = admit.reservations.bounds(admit.grant).output
    return usage is not None and 0 < most - _TOKENS_SHORT_OF_THE_CAP <= usage.output <= most


def _turn_record(admit: Admit, usage: Usage) -> TurnRecord:
    reservations, prompt = admit.reservations, admit.prompt
    request, pricing = reservations.request, reservations.endpoint.pricing
    # With no price, a cost can only be the provider's own figure, and tokens count alike.
    rates = pricing.rates(usage.whole_input, prompt.at) or Rates(1, 1, 1)
    plain = pricing.plain_input_rate(usage.whole_input, prompt.at) or rates.input
    return TurnRecord(
        request.role,
        request.conversation_id[:_ID_LENGTH],
        prompt.model_turns,
        prompt.size,
        usage.cache_writes,
        TokenRates(plain, *rates),
        request.results,
    )


def _searches(reserved: Entry, admit: Admit, outcome: Served | Interrupted) -> Entry:
    searches, wire = admit.reservations.searches, admit.reservations.request.wire
    if isinstance(outcome, Interrupted):
        return searches.settlement(reserved, wire.searches_made(ReportedUsage()))
    is_in_the_stated_cost = outcome.reported.cost is not None
    priced = replace(searches, price=0) if is_in_the_stated_cost else searches
    return priced.settlement(reserved, wire.searches_made(outcome.reported))


def _without_searches(outcome: RequestOutcome, admit: Admit) -> RequestOutcome:
    """Return the outcome without the searches, which have an entry of their own, and with other fees."""
    if not isinstance(outcome, Served | Interrupted):
        return outcome
    extras = {name: count for name, count in outcome.reported.extras.items() if name != WEB_SEARCHES}
    fees = admit.reservations.request.wire.other_fees()
    return replace(outcome, reported=replace(outcome.reported, extras=extras | fees))


def _add_marks(entry: Entry, admit: Admit) -> Entry:
    """Add what a person should know of the request. A prompt's words are never among it."""
    request = admit.reservations.request
    marks = {
        LANDED: admit.grant.is_last and request.conversation.name,
        WARNED: admit.is_warned,
        ALLOWANCES: admit.reservations.allowances(admit.grant),
        SUBSCRIPTION: request.hints.is_subscription,
    }
    detail = {**entry.detail, **{name: mark for name, mark in marks.items() if mark}}
    if admit.grant.is_last or admit.is_warned or CUT_AT in entry.detail:
        detail |= admit.top_up.as_detail()
    model = entry.model
    if model and request.hints.is_subscription:
        model = admit.reservations.endpoint.pricing.model + AT_LIST_PRICE
    return replace(entry, detail=detail, model=model, has_heartbeat=True)


def _add_remark(entry: Entry, remark: str, marks: dict[str, object]) -> Entry:
    return replace(entry, note=f"{entry.note}; {remark}".lstrip("; "), detail={**entry.detail, **marks})


def _excess(reserved: Entry, entry: Entry) -> str:
    beyond = {key: entry.demand.get(key, 0) - reserved.demand.get(key, 0) for key in _EXCESS_WORDS}
    return ", ".join(_EXCESS_WORDS[key].format(format_amount(key, n)) for key, n in beyond.items() if n > 0)
