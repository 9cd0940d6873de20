"""Replaces provisional costs in the ledger once the real price is known."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from bats_server.ledger import counters, entries, sessions
from bats_server.ledger.entries import Entry
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.marks import PROVISIONAL
from bats_server.pricing.listings import ModelName
from bats_server.pricing.model_pricing import ModelPricing
from bats_server.pricing.price_lists import PriceSources
from bats_server.pricing.quirks import quirks_of
from bats_server.pricing.reported_usage import ReportedUsage, read_usage

_ENTRIES_PER_TRANSACTION = 200


def _pricing_of(entry: Entry, sources: PriceSources) -> ModelPricing:
    """Return the pricing of the model, at the address, that a provisional entry was for."""
    origin = entry.detail.get(PROVISIONAL)
    known = origin if isinstance(origin, dict) else {}
    model, address = str(known.get("model", entry.model)), str(known.get("address", ""))
    name = ModelName.parse(model)
    return ModelPricing(model, sources, address, quirks=quirks_of(name.provider, address, name.id))


def reprice(ledger: Ledger, sources: PriceSources) -> None:
    """Give each provisional entry its real cost, where that is known by now. Caps follow."""
    with ledger.database.reading() as db:
        found = entries.provisional(db)
    pricings: dict[str, ModelPricing] = {}
    by_session: dict[int, list[tuple[Entry, ModelPricing]]] = {}
    for session_id, entry in found:
        if (origin := str(entry.detail.get(PROVISIONAL))) not in pricings:
            pricings[origin] = _pricing_of(entry, sources)
        if pricings[origin].has_a_real_price(ledger.clock()):
            by_session.setdefault(session_id, []).append((entry, pricings[origin]))
    for session_id, priced in by_session.items():
        for start in range(0, len(priced), _ENTRIES_PER_TRANSACTION):
            _rebook(ledger, session_id, priced[start : start + _ENTRIES_PER_TRANSACTION])


def _rebook(ledger: Ledger, session_id: int, priced: list[tuple[Entry, ModelPricing]]) -> None:
    """Reprice these entries in one transaction, skipping any that has changed since it was read."""
    with ledger.database.reading() as db:
        session = sessions.get(db, session_id)
    changes = [(entry, _reprice_entry(entry, pricing)) for entry, pricing in priced]
    with ledger.database.writing(session.account) as db:
        for entry, repriced in changes:
            is_unchanged = entries.get(db, session_id, entry.id) == entry
            if is_unchanged and repriced:
                counters.rebook(db, session, entry, repriced)


def _reprice_entry(entry: Entry, pricing: ModelPricing) -> Entry | None:
    """Return the entry at its real price, or None if that is still unknown."""
    detail = dict(entry.detail)
    origin: Any = detail.pop(PROVISIONAL, None)
    reported = ReportedUsage(entry.usage)
    with suppress(KeyError, TypeError):  # A program that reports its own calls gives only the three counts.
        as_given = read_usage({**origin["variant"], "usage": detail["usage"]})
        reported = replace(as_given, extras=origin["extras"]) if as_given.usage else reported
    cost, source = pricing.price(reported, entry.at)
    if cost is None or source == PROVISIONAL:
        return None
    held_usd = entry.held_usd and (pricing.worst_case(0, entry.held_tokens, entry.at) or 0)
    return replace(entry, cost=cost, held_usd=held_usd, detail=detail | {"priced_by": source})
