"""Runs a query down the chain of providers until one serves it."""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from functools import partial

from bats_policies.limits import SEARCH
from bats_policies.money import price_of
from bats_policies.names import by_name
from bats_server.corpus.corpus import Corpus
from bats_server.corpus.folder import Folder
from bats_server.documents.workers import Workers
from bats_server.errors import ConfigError
from bats_server.ledger.entries import Entry
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.spending import Outcome, spend_one
from bats_server.net.retries import ServiceError
from bats_server.net.service import Endpoint
from bats_server.search.provider import HITS_PER_QUERY, Hit, Results, web_provider
from bats_server.search.tidying import tidy
from bats_server.settings import Settings
from bats_server.settings.providers import CORPUS, WEB_PROVIDERS
from bats_server.storage.cache import Cache

_MAX_CREDITS = 1000


@dataclass(frozen=True)
class _PricedProvider:
    """One link of the chain: a web provider or the corpus, with its price and whether it is cached."""

    name: str
    search: Callable[[str], Awaitable[Results]]
    price: int
    cached: bool
    may_store: bool
    sells_credits: bool = False
    """Whether `price` is that of a credit, of which a query can take several."""

    def cost_of(self, credits: float) -> int:
        """Return the cost of a query that used that many credits. An implausible count is charged as one."""
        return (
            math.ceil(self.price * credits)
            if self.sells_credits and 1 < credits <= _MAX_CREDITS
            else self.price
        )


def chosen_providers(settings: Settings) -> tuple[str, ...]:
    """Return the providers to try, in order.

    They are those that the settings name, else the corpus, else the first that has a key, else ddgs.
    """
    if settings.search or settings.corpus:
        return settings.search or (CORPUS,)
    return (next((name for name in WEB_PROVIDERS if web_provider(name).service.has_key), "ddgs"),)


def query_price(settings: Settings, name: str) -> int:
    return price_of(settings.prices, SEARCH, name, 0 if name == CORPUS else web_provider(name).list_price)


def check_search(settings: Settings) -> None:
    """Raise `ConfigError` if a chosen provider lacks its key or its corpus."""
    folder = Folder.of(settings)
    Searcher(settings, Corpus(folder, settings.home, Workers()) if folder else None)


class Searcher:
    """Runs queries through the chosen providers, with fallback, a cache and a price for each."""

    def __init__(self, settings: Settings, corpus: Corpus | None) -> None:
        self._chain = [_build_provider(name, settings, corpus) for name in chosen_providers(settings)]
        self._cache = Cache(settings, Results)
        self._base_urls = settings.base_url
        self._max_credits_seen: dict[str, float] = {}

    @property
    def uses_the_web(self) -> bool:
        return any(source.name != CORPUS for source in self._chain)

    @property
    def uses_the_corpus(self) -> bool:
        return any(source.name == CORPUS for source in self._chain)

    def reservation(self, query: str) -> Entry:
        """Return the ledger entry to reserve for a query, at the first provider's worst-case price."""
        first = self._chain[0]
        return Entry(
            SEARCH, query, units=1, pooled=True, provider=first.name, cost=self._worst_case_cost(first)
        )

    async def search(self, session: LedgerSession, entry: Entry) -> Outcome[Results]:
        """Run a reserved query, falling back until a provider gives a result that is not in doubt.

        Each fallback reserves its own price. The query's unit is charged once, if anyone served it.
        """
        first, *fallbacks = self._chain
        outcomes = [await self._query_provider(session, first, entry)]
        for source in fallbacks:
            if outcomes[-1].value and not outcomes[-1].value.doubt:
                break
            extra = Entry(SEARCH, entry.item, provider=source.name, cost=self._worst_case_cost(source))
            outcomes.append(await spend_one(session, extra, partial(self._query_provider, session, source)))
        own = outcomes[0].entry
        troubles = "; ".join(outcome.entry.note for outcome in outcomes if outcome.entry.note)
        if served := [outcome.value for outcome in outcomes if outcome.value]:
            return Outcome(replace(own.done(troubles), units=entry.units), served[-1])
        return Outcome(replace(own, note=troubles))

    def _worst_case_cost(self, source: _PricedProvider) -> int:
        """Return the cost of a query that takes as many credits as any has so far."""
        return source.cost_of(self._max_credits_seen.get(source.name, 1))

    async def _query_provider(
        self, session: LedgerSession, source: _PricedProvider, entry: Entry
    ) -> Outcome[Results]:
        """Query one provider, or its cache, and return the results with the entry at its real cost."""

        async def search() -> Results:
            results = await source.search(entry.item)
            hits = tuple(
                tidy(hit, entry.item, cuts=source.name != CORPUS) for hit in results.hits if hit.url
            )[:HITS_PER_QUERY]
            return replace(results, hits=hits, may_store=source.may_store)

        try:
            if source.cached:
                key = (
                    SEARCH,
                    session.account.name,
                    source.name,
                    self._base_urls.get(source.name),
                    entry.item,
                )
                results, was_cached = await self._cache.get_or_make(key, search, keep=lambda r: not r.doubt)
            else:
                results, was_cached = await search(), False
        except ServiceError as error:
            return Outcome(entry.failed(str(error), maybe_billed=error.maybe_billed))
        if was_cached:
            entry = replace(entry, cost=0, detail={"cached": True})
        elif results.credits is not None:
            entry = replace(entry, cost=source.cost_of(results.credits), detail={"credits": results.credits})
            self._max_credits_seen[source.name] = max(
                results.credits, self._max_credits_seen.get(source.name, 1)
            )
        else:
            entry = replace(entry, cost=source.price)
        return Outcome(entry.done(results.doubt), results)


async def _search_corpus(corpus: Corpus, query: str) -> Results:
    matches, notice = await corpus.search(query, HITS_PER_QUERY)
    return Results(tuple(Hit(*match) for match in matches), notice=notice)


def _build_provider(name: str, settings: Settings, corpus: Corpus | None) -> _PricedProvider:
    if name == CORPUS:
        if corpus is None:
            raise ConfigError("--search corpus has no documents; add --corpus PATH")
        return _PricedProvider(
            name, partial(_search_corpus, corpus), query_price(settings, name), cached=False, may_store=True
        )
    provider = web_provider(name)
    search = partial(provider.search, Endpoint(provider.service, settings.base_url))
    price = query_price(settings, name)
    sells_credits = name in settings.prices or by_name(settings.prices, SEARCH) is None
    return _PricedProvider(
        name,
        search,
        price,
        cached=provider.may_store,
        may_store=provider.may_store,
        sells_credits=sells_credits,
    )
