from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bats_policies.budget import Budget, Level, gauges_of
from bats_policies.landing import (
    TurnEstimate,
    answer_holdback,
    must_land,
    turns_left,
    working_level,
    working_output,
)
from bats_policies.limits import parse_limits
from bats_policies.money import Rates, parse_usd

RATES = Rates(*map(parse_usd, ("5", "0.20", "20")))
PACE = TurnEstimate(
    RATES, context=100_000, cached=97_600, output=400, growth=9_600, tokens_per_byte=0.25, output_cap=64_000
)


def budget(limits, used=""):
    return Budget(gauges_of(parse_limits(limits), parse_limits(used)))


@pytest.mark.parametrize(
    "limits, used, lands",
    [
        ("usd=2", "usd=1.25", False),
        ("usd=2", "usd=1.40", True),
        ("tokens=1m", "tokens=700k", False),
        ("tokens=1m", "tokens=800k", True),
        ("calls=5", "calls=4", False),
        ("calls=5", "calls=5", True),
        ("time=1m", "time=1m", True),
        ("search=1", "search=1", False),
        ("off", "", False),
    ],
)
def test_a_turn_is_the_last_when_no_other_could_follow_it(limits, used, lands):
    assert must_land(budget(limits, used), PACE, affordable_output=64_000) is lands


def test_room_is_kept_for_one_uncached_turn_and_not_for_two():
    assert answer_holdback(PACE)["usd"] == parse_usd("0.56848")
    assert not must_land(budget("usd=0.75"), PACE, 64_000)
    assert must_land(budget("usd=0.75"), replace(PACE, cached=0), 64_000)


def test_a_small_budget_is_not_all_margin():
    small, brief = budget("usd=0.05"), replace(PACE, context=500, cached=0, output=50, growth=1000)
    assert must_land(small, brief, 2000) and not must_land(small, brief.in_proportion_to(small), 2000)
    assert PACE.in_proportion_to(budget("usd=2")) == PACE


def test_the_level_is_that_of_what_can_be_spent_on_work():
    assert budget("usd=2", "usd=1.1").level is Level.MEDIUM
    assert working_level(budget("usd=2", "usd=1.1"), PACE) is Level.LOW
    assert working_level(budget("usd=20,search=0"), PACE) is Level.HIGH


def test_turns_are_reckoned_by_the_scarcest_limit():
    timed = replace(PACE, milliseconds=10_000)
    assert [turns_left(budget(limits), timed) for limits in ("calls=7,usd=50", "time=1m", "search=3")] == [
        7,
        6,
        None,
    ]


@given(st.integers(0, 3 * 10**9), st.integers(0, 100_000), st.integers(1, 5_000))
def test_the_model_is_warned_before_its_tools_go_and_a_working_turn_leaves_the_room(left, cached, output):
    estimate, on_hand = replace(PACE, cached=cached, output=output), Budget(gauges_of({"usd": left}, {}))
    if must_land(on_hand, estimate, 64_000):
        assert (turns_left(on_hand, estimate), working_level(on_hand, estimate)) == (1, Level.CRITICAL)
    else:
        spent = (100_000 - cached) * 5_000 + cached * 200 + working_output(on_hand, estimate) * 20_000
        assert left - spent >= answer_holdback(estimate)["usd"]
