"""BM25 over the passages of one text."""

import math
from collections import Counter
from collections.abc import Sequence

from bats_server.ranking.terms import query_terms, terms

_SATURATION = 1.2
_LENGTH_PENALTY = 0.5


def bm25(texts: Sequence[str], goal: str) -> list[float]:
    """Scaled so that the best is 1. All are 0 when nothing matches."""
    wanted = set(query_terms(goal))
    lengths, matches = [], []
    for text in texts:
        found = terms(text)
        lengths.append(len(found))
        matches.append(Counter(term for term in found if term in wanted))
    holders = Counter(term for counts in matches for term in counts)
    if not holders:
        return [0.0] * len(texts)
    rarity = {term: math.log(1 + (len(texts) - n + 0.5) / (n + 0.5)) for term, n in holders.items()}
    usual = sum(lengths) / len(texts)
    scores = []
    for length, counts in zip(lengths, matches, strict=True):
        damping = _SATURATION * (1 - _LENGTH_PENALTY + _LENGTH_PENALTY * length / usual)
        scores.append(sum(rarity[term] * n / (n + damping) for term, n in counts.items()))
    best = max(scores)
    return [score / best for score in scores]
