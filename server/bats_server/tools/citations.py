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
    return [_looked_up(check, retrieved) for check in _quoting(verdict)]


def missing(citations: Sequence[Citation]) -> list[Citation]:
    return [each for each in citations if each.found is False]


def supporting_urls(verdict: Verdict, citations: Sequence[Citation]) -> list[str]:
    pairs = zip(_quoting(verdict), citations, strict=True)
    return list(dict.fromkeys(each.url for check, each in pairs if each.found and check.status == SATISFIED))


def describe(verdict: Verdict, citations: Sequence[Citation]) -> Iterator[str]:
    """Yield a line for each. What the verdict already says is not repeated."""
    for number, (check, each) in enumerate(zip(_quoting(verdict), citations, strict=True), 1):
        if each.found and _address(each.url) == _address(check.url):
            yield f"{number}. Found at its URL."
        elif each.found:
            yield f"{number}. Found at {clip(each.url, 300)}"
        elif each.found is None:
            yield f"{number}. Not checked: not all retrieved text was kept."
        else:
            yield f"{number}. Not found: {clip(each.quote, 80)}"
    if any(each.found for each in citations):
        yield "Found means that the words are there, not that they are true."


def _quoting(verdict: Verdict) -> list[Check]:
    return [check for check in verdict.verification if check.quote]


def _looked_up(check: Check, retrieved: Retrieved) -> Citation:
    """Look at the address that was given, and then at the others, this question's first."""
    quotation, claimed = Quotation(check.quote), _address(check.url)
    in_order = sorted(retrieved.sources, key=lambda each: (_address(each.url) != claimed, each.is_earlier))
    for source in in_order:
        if quotation.is_in(source.text) or quotation.is_in(source.title):
            return Citation(check.constraint, check.quote, source.url, found=True)
    return Citation(check.constraint, check.quote, check.url, found=False if retrieved.is_whole else None)


def _address(url: str) -> str:
    """Return a URL without the parts that models add and drop."""
    return _BEFORE_THE_HOST.sub("", unquote(url.partition("#")[0]).lower()).rstrip("/>")
