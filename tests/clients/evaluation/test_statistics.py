"""The expected values are from statsmodels, and from Agresti and Min's formula in its two-by-two form."""

import pytest

from bats_clients.evaluation.statistics import paired_interval, pareto_frontier, sign_test, wilson_interval

PAIRS = [1] * 12 + [-1] * 3 + [0] * 35


@pytest.mark.parametrize(
    "right, count, interval",
    [(7, 20, (0.181192, 0.567146)), (0, 10, (0, 0.277533)), (311, 1266, (0.222736, 0.270114))],
)
def test_the_wilson_interval(right, count, interval):
    assert wilson_interval(right / count, count) == pytest.approx(interval, abs=1e-6)


def test_the_paired_test_and_interval():
    assert (sign_test(PAIRS), sign_test([0, 0])) == (0.03515625, 1)
    assert sign_test([1] * 700 + [-1] * 600) == pytest.approx(0.00601579386)
    assert paired_interval(PAIRS) == pytest.approx((0.029837, 0.316317), abs=1e-6)


def test_the_pareto_frontier():
    assert pareto_frontier([(3, 0.5), (1, 0.2), (1, 0.3), (2, 0.3), (4, 0.4)]) == [(1, 0.3), (3, 0.5)]
