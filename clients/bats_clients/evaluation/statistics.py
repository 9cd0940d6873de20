"""Intervals and tests. The question is the unit: repeats of one question are not independent evidence."""

import math
from collections.abc import Sequence
from statistics import NormalDist, fmean

SIGNIFICANCE = 0.05
_Z = NormalDist().inv_cdf(1 - SIGNIFICANCE / 2)
_POWER = 0.8


def wilson_interval(share: float, count: int) -> tuple[float, float]:
    """Return the 95% Wilson interval of a proportion that was seen in `count` questions."""
    centre = (share + _Z**2 / (2 * count)) / (1 + _Z**2 / count)
    half = _Z * math.sqrt(share * (1 - share) / count + _Z**2 / (4 * count**2)) / (1 + _Z**2 / count)
    return max(centre - half, 0.0), min(centre + half, 1.0)


def paired_interval(differences: Sequence[float]) -> tuple[float, float]:
    """Return the 95% interval of a mean paired difference, by the method of Agresti and Min.

    Half an observation is added to each cell, so it is never of zero width.
    """
    centre, variance = _adjusted_mean_and_variance(differences)
    half = _Z * math.sqrt(variance / (len(differences) + 2))
    return max(centre - half, -1.0), min(centre + half, 1.0)


def questions_to_show(gap: float, differences: Sequence[float]) -> int:
    """Return how many questions would show `gap` with 80% power, if the rest vary as these do.

    The number is rounded up, and is always more than there are now.
    """
    _, variance = _adjusted_mean_and_variance(differences)
    needed = max((_Z + NormalDist().inv_cdf(_POWER)) ** 2 * variance / gap**2, 1.25 * len(differences))
    step = 10 if needed < 1000 else 100
    return math.ceil(needed / step) * step


def _adjusted_mean_and_variance(differences: Sequence[float]) -> tuple[float, float]:
    """Return the mean and the variance, with Agresti and Min's two added observations."""
    count = len(differences) + 2
    centre = sum(differences) / count
    return centre, (sum(each**2 for each in differences) + 1) / count - centre**2


def sign_test(differences: Sequence[float]) -> float:
    """Return the exact two-sided p-value. With one run for each question, it is McNemar's test."""
    wins, losses = sum(each > 0 for each in differences), sum(each < 0 for each in differences)
    tail = sum(math.comb(wins + losses, k) for k in range(min(wins, losses) + 1))
    return min(2 * tail / (1 << (wins + losses)), 1.0)


def mean(values: Sequence[float | None]) -> float | None:
    """Return the mean of the values that are not None, or None if there are none."""
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def pareto_frontier(points: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """Return the (cost, accuracy) points that no other beats on one count while matching it on the other."""
    frontier: list[tuple[float, float]] = []
    for point in sorted(points, key=lambda point: (point[0], -point[1])):
        if not frontier or point[1] > frontier[-1][1]:
            frontier.append(point)
    return frontier
