"""Gets the document behind a URL: from the corpus, the cache, the web or a rendering reader."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import anyio

from bats_policies.limits import BROWSE
from bats_policies.money import per_million, price_of
from bats_server.browse.guard import Guard
from bats_server.browse.readers import DIRECT, READERS, Rendering
from bats_server.browse.urls import RefusedUrlError, normalise, unwrap
from bats_server.cache import Cache
from bats_server.documents.document import CORPUS_SCHEME, Document, NeedsBrowserError, UnreadableError
from bats_server.documents.workers import Workers
from bats_server.ledger.entries import Entry, State
from bats_server.metering.spending import Outcome, spend_one
from bats_server.metering.tab import Tab
from bats_server.net.retries import ServiceError
from bats_server.net.service import Endpoint
from bats_server.search.corpus import Corpus
from bats_server.search.registry import CORPUS
from bats_server.settings import Settings

if TYPE_CHECKING:
    from bats_server.browse.fetch import Fetcher

SECONDS_PER_PAGE = 30


@dataclass(frozen=True)
class Target:
    url: str
    document: Document | None = None
    """Set when the corpus holds it."""


class Browser:
    def __init__(self, settings: Settings, corpus: Corpus | None, workers: Workers) -> None:
        self._settings = settings
        self._corpus = corpus
        self._workers = workers
        self._guard = Guard(settings.allow_private, settings.allow_domains, settings.deny_domains)
        self._cache = Cache(settings, Document)
        self._endpoints = {
            name: Endpoint(READERS[name].service, settings.base_url)
            for name in settings.reader
            if name != DIRECT
        }

    @cached_property
    def _fetcher(self) -> "Fetcher":
        from bats_server.browse.fetch import Fetcher

        return Fetcher(self._settings, self._guard)

    async def locate(self, written: str) -> Target:
        """Raises `RefusedUrlError` for what can be refused before anything is reserved."""
        url = unwrap(written)
        if self._corpus:
            for spelling in (url, f"https://{url}", CORPUS_SCHEME + url):
                if document := await self._corpus.get(spelling):
                    return Target(document.url, document)
            if url.startswith(CORPUS_SCHEME):
                raise RefusedUrlError("it is not in the corpus; search gives the URLs that are")
        url = normalise(url)
        self._guard.check_name(url)
        return Target(url)

    def reservation(self, target: Target, *, paid: bool) -> Entry:
        provider = CORPUS if target.document else DIRECT
        cost = 0 if paid else price_of(self._settings.prices, BROWSE, provider)
        return Entry(BROWSE, target.url, units=0 if paid else 1, pooled=True, provider=provider, cost=cost)

    async def read(self, tab: Tab, entry: Entry, target: Target) -> Outcome[Document]:
        document = target.document
        # A server with a stricter guard must not be handed what a looser one fetched.
        key = (BROWSE, target.url, self._guard, self._settings.robots, self._settings.reader)
        try:
            if document is None:
                with anyio.fail_after(SECONDS_PER_PAGE):
                    document, was_cached = await self._cache.get_or_make(
                        key, partial(self._read, tab, target.url)
                    )
                entry = replace(entry, cost=0, detail={"cached": True}) if was_cached else entry
        except RefusedUrlError as error:
            return Outcome(entry.free(State.REFUSED, str(error)))
        except ServiceError as error:
            return Outcome(entry.free(State.FAILED, str(error)))
        except UnreadableError as error:
            return Outcome(entry.done(str(error)))
        except TimeoutError:
            return Outcome(entry.done(f"it took longer than the limit of {SECONDS_PER_PAGE} s"))
        return Outcome(replace(entry.done(), pages=(target.url, document.url)), document)

    async def _read(self, tab: Tab, url: str) -> Document:
        """Later readers are for walls, shells and a reader that is down, not for a page that is missing."""
        failures: list[NeedsBrowserError | ServiceError] = []
        for name in self._settings.reader:
            try:
                return await (self._read_directly(url) if name == DIRECT else self._render(tab, name, url))
            except (NeedsBrowserError, ServiceError) as error:
                failures.append(error)
        reached_the_site = any(isinstance(failure, NeedsBrowserError) for failure in failures)
        raise (UnreadableError if reached_the_site else ServiceError)("; ".join(map(str, failures)))

    async def _read_directly(self, url: str) -> Document:
        self._workers.warm_up()
        download = await self._fetcher.fetch(url)
        return await self._workers.read(download.body, download.url, download.content_type)

    async def _render(self, tab: Tab, name: str, url: str) -> Document:
        await self._fetcher.admit(url)
        reader, endpoint = READERS[name], self._endpoints[name]
        # Without a key nothing can be billed.
        token_price = self._settings.jina_price if endpoint.key and reader.most_tokens else 0

        async def render(entry: Entry) -> Outcome[Rendering]:
            try:
                rendering = await reader.render(endpoint, url)
            except ServiceError as error:
                return Outcome(entry.failed(str(error), maybe_billed=error.maybe_billed))
            if rendering.tokens is not None:
                cost = per_million(token_price, rendering.tokens)
                entry = replace(entry, cost=cost, held_usd=0, detail={"reader_tokens": rendering.tokens})
            return Outcome(entry.done(), rendering)

        worst_case = per_million(token_price, reader.most_tokens)
        fee = Entry(BROWSE, url, provider=name, cost=None if worst_case else 0, held_usd=worst_case)
        outcome = await spend_one(tab, fee, render)
        if outcome.value is None:
            raise ServiceError(outcome.entry.note)
        return outcome.value.to_document()
