"""Gets the document behind a URL: from the corpus, the cache, the web or a rendering reader."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import anyio

from bats_policies.limits import BROWSE
from bats_policies.money import per_million, price_of
from bats_server.browse.copies import PaidCopies, edition_of
from bats_server.browse.guard import Guard
from bats_server.browse.readers import READERS, Rendering
from bats_server.browse.url_spellings import spellings
from bats_server.browse.urls import MissingPageError, RefusedUrlError, normalise
from bats_server.corpus.corpus import Corpus
from bats_server.documents.document import (
    CORPUS_SCHEME,
    READING_VERSION,
    Document,
    NeedsBrowserError,
    UnreadableError,
)
from bats_server.documents.workers import WorkerQuota, Workers
from bats_server.errors import ConfigError
from bats_server.ledger.entries import Entry, State
from bats_server.metering.ledger_session import LedgerSession
from bats_server.metering.spending import Outcome, out_of_time, spend_one
from bats_server.net.retries import ServiceError
from bats_server.net.service import Endpoint
from bats_server.settings import Settings
from bats_server.settings.providers import CORPUS, DIRECT
from bats_server.storage.cache import Cache

if TYPE_CHECKING:
    from bats_server.browse.fetch import Fetcher

SECONDS_PER_PAGE = 30
_CHANGED = (
    "it has changed, and the copy that was paid for is no longer kept, so the offset does not fit; "
    "browse it with no offset to pay for the new one"
)


@dataclass(frozen=True)
class Target:
    """A URL that has been normalised and may be browsed."""

    url: str
    fragment: str = ""
    other_spellings: tuple[str, ...] = ()
    """URLs to try if there is no page at `url`."""
    document: Document | None = None
    """The document, if the corpus holds it."""


class Browser:
    """Reads pages for the browse tool, and decides what each read is charged."""

    def __init__(self, settings: Settings, corpus: Corpus | None, workers: Workers) -> None:
        self.workers = workers
        self._settings = settings
        self._corpus = corpus
        if settings.corpus_only and corpus is None:
            raise ConfigError("--corpus-only has no documents; add --corpus PATH")
        self._guard = Guard(settings.allow_private, settings.allow_domains, settings.deny_domains)
        self._cache = Cache(settings, Document)
        self._copies = PaidCopies(settings)
        self._endpoints = {
            name: Endpoint(READERS[name].service, settings.base_url)
            for name in settings.reader
            if name != DIRECT
        }

    @property
    def has_a_corpus(self) -> bool:
        return self._corpus is not None

    @cached_property
    def _fetcher(self) -> "Fetcher":
        from bats_server.browse.fetch import Fetcher

        return Fetcher(self._settings, self._guard)

    async def locate(self, written: str) -> Target:
        """Turn a URL as a model wrote it into a `Target`.

        Raise `RefusedUrlError` for what can be refused before anything is reserved.
        """
        likeliest, *others = spellings(written)
        fragment = likeliest.partition("#")[2]
        if document := await self._from_corpus([likeliest, *others]):
            return Target(document.url, "" if "#" in document.url else fragment, document=document)
        url = normalise(likeliest)
        self._guard.check_name(url)
        fallbacks = []
        for other in others:
            with suppress(RefusedUrlError):
                fallbacks.append(normalise(other))
        return Target(url, fragment, tuple(other for other in dict.fromkeys(fallbacks) if other != url))

    def reservation(self, target: Target, *, paid: bool) -> Entry:
        """Return the ledger entry to reserve for a page.

        It is free if the session has `paid` for the page.
        """
        provider = CORPUS if target.document else DIRECT
        cost = 0 if paid else price_of(self._settings.prices, BROWSE, provider)
        return Entry(BROWSE, target.url, units=0 if paid else 1, pooled=True, provider=provider, cost=cost)

    async def read(
        self, session: LedgerSession, workers: WorkerQuota, entry: Entry, target: Target
    ) -> Outcome[Document]:
        is_reading_on = not entry.units
        if is_reading_on and (copy := await self._copies.get(session.stored, target.url)):
            return Outcome(entry.done(), copy)
        try:
            document, was_cached = await self._get(session, workers, target)
        except RefusedUrlError as error:
            return Outcome(entry.free(State.REFUSED, str(error)))
        except ServiceError as error:
            return Outcome(entry.free(State.FAILED, str(error)))
        except UnreadableError as error:
            return Outcome(entry.done(str(error)))
        except TimeoutError:
            return Outcome(out_of_time(entry.done(f"it took longer than the limit of {SECONDS_PER_PAGE} s")))
        edition = edition_of(document)
        if is_reading_on and not await session.paid_pages([edition]):
            return Outcome(entry.free(State.FAILED, _CHANGED))
        if not target.document:
            await self._copies.keep(session.stored, target.url, document)
        entry = replace(entry, cost=0, detail={"cached": True}) if was_cached else entry
        paid_for = (target.url, document.url, edition)
        return Outcome(replace(entry.done(), pages=paid_for), document)

    async def _from_corpus(self, urls: list[str]) -> Document | None:
        if self._corpus is None:
            return None
        forms = [form for url in urls for form in (url, f"https://{url}", CORPUS_SCHEME + url)]
        if document := await self._corpus.get(forms, must_wait=self._settings.corpus_only):
            return document
        if self._settings.corpus_only or urls[0].startswith(CORPUS_SCHEME):
            raise RefusedUrlError("it is not in the corpus; search gives the URLs that are")
        return None

    async def _get(
        self, session: LedgerSession, workers: WorkerQuota, target: Target
    ) -> tuple[Document, bool]:
        """Return the document, and whether it came from the cache."""
        if target.document:
            return target.document, False
        # A server with a stricter guard must not be handed what a looser one fetched.
        rules = (self._guard, self._settings.robots, self._settings.reader)
        key = (BROWSE, READING_VERSION, session.account.name, target.url, target.other_spellings, rules)
        with anyio.fail_after(SECONDS_PER_PAGE):
            read = partial(self._read_any_spelling, session, workers, target)
            return await self._cache.get_or_make(key, read, keep=lambda document: document.may_store)

    async def _read_any_spelling(
        self, session: LedgerSession, workers: WorkerQuota, target: Target
    ) -> Document:
        *earlier, last = target.url, *target.other_spellings
        for url in earlier:
            with suppress(MissingPageError):
                return await self._read(session, workers, url)
        return await self._read(session, workers, last)

    async def _read(self, session: LedgerSession, workers: WorkerQuota, url: str) -> Document:
        """Try the configured readers in order, until one gives the document.

        Later readers are for walls, shells and a reader that is down, not for a page that is missing.
        """
        failures: list[NeedsBrowserError | ServiceError] = []
        for name in self._settings.reader:
            try:
                if name != DIRECT:
                    return await self._render(session, name, url)
                self.workers.warm_up(workers)
                return await self._fetcher.read(url, workers)
            except (NeedsBrowserError, ServiceError) as error:
                failures.append(error)
        reached_the_site = any(isinstance(failure, NeedsBrowserError) for failure in failures)
        raise (UnreadableError if reached_the_site else ServiceError)("; ".join(map(str, failures)))

    async def _render(self, session: LedgerSession, name: str, url: str) -> Document:
        """Have a rendering service read the page, and meter its fee as an entry of its own."""
        await self._fetcher.admit(url)
        reader, endpoint = READERS[name], self._endpoints[name]
        # Without a key nothing can be billed.
        token_price = self._settings.jina_price if endpoint.key and reader.max_tokens else 0

        async def render(entry: Entry) -> Outcome[Rendering]:
            try:
                rendering = await reader.render(endpoint, url)
            except ServiceError as error:
                return Outcome(entry.failed(str(error), maybe_billed=error.maybe_billed))
            if rendering.tokens is not None:
                cost = per_million(token_price, rendering.tokens)
                entry = replace(entry, cost=cost, held_usd=0, detail={"reader_tokens": rendering.tokens})
            return Outcome(entry.done(), rendering)

        worst_case = per_million(token_price, reader.max_tokens)
        fee = Entry(BROWSE, url, provider=name, cost=None if worst_case else 0, held_usd=worst_case)
        outcome = await spend_one(session, fee, render)
        if outcome.value is None:
            raise ServiceError(outcome.entry.note)
        return outcome.value.to_document()
