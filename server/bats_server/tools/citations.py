"""Checks a verdict's quotations against what the session retrieved."""

import re
from collections.abc import Iterator, Sequence
from urllib.parse import unquote

from bats_policies.verdict import SATISFIED, Check, Citation, Verdict
from bats_server.errors import clip
from bats_server.ranking.quotations import Quotation
from bats_server.tools.retrieved import Retrieved

_BEFORE_THE_HOST = re.compile(r"^\W*(?:\w+://)?(?:www\.)?")


def citations_of(verdict: Verdict, retrieved: Retrieved) -> list[Citation]:
    """Look up each of a verdict's quotations in the retrieved text."""
    return [_look_up(check, retrieved) for check in _checks_with_quotes(verdict)]


def missing(citations: Sequence[Citation]) -> list[Citation]:
    """Return the citations that are certainly not in the retrieved text."""
    return [each for each in citations if each.found is False]


def supporting_urls(verdict: Verdict, citations: Sequence[Citation]) -> list[str]:
    """Return the URLs where the quotations for satisfied constraints were found."""
    pairs = zip(_checks_with_quotes(verdict), citations, strict=True)
    return list(dict.fromkeys(each.url for check, each in pairs if each.found and check.status == SATISFIED))


def describe(verdict: Verdict, citations: Sequence[Citation]) -> Iterator[str]:
    """Yield a line for each citation. What the verdict already says is not repeated."""
    for number, (check, each) in enumerate(zip(_checks_with_quotes(verdict), citations, strict=True), 1):
        if each.found and _normalise_url(each.url) == _normalise_url(check.url):
            yield f"{number}. Found at its URL."
        elif each.found:
            yield f"{number}. Found at {clip(each.url, 300)}"
        elif each.found is None:
            yield f"{number}. Not checked: not all retrieved text was kept."
        else:
            yield f"{number}. Not found: {clip(each.quote, 80)}"
    if any(each.found for each in citations):
        yield "Found means that the words are there, not that they are true."


def _checks_with_quotes(verdict: Verdict) -> list[Check]:
    return [check for check in verdict.verification if check.quote]


def _look_up(check: Check, retrieved: Retrieved) -> Citation:
    """Look for a quotation at its claimed URL, and then in the other sources, this question's first."""
    quotation, claimed = Quotation(check.quote), _normalise_url(check.url)
    in_order = sorted(
        retrieved.sources, key=lambda each: (_normalise_url(each.url) != claimed, each.is_earlier)
    )
    for source in in_order:
        if quotation.is_in(source.text) or quotation.is_in(source.title):
            return Citation(check.constraint, check.quote, source.url, found=True)
    return Citation(check.constraint, check.quote, check.url, found=False if retrieved.is_whole else None)


def _normalise_url(url: str) -> str:
    """Return a URL without the parts that models add and drop."""
    return _BEFORE_THE_HOST.sub("", unquote(url.partition("#")[0]).lower()).rstrip("/>")
