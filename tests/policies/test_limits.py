import pytest
from hypothesis import given
from hypothesis import strategies as st

from bats_policies.limits import format_limits, parse_limits
from bats_policies.money import brief_usd, format_usd, parse_usd


def test_every_kind_of_limit_is_read_in_base_units():
    limits = parse_limits("Search=20, browse=10,total=25,usd=$0.50,tokens=200K,time=10m")
    expected = {
        "search": 20,
        "browse": 10,
        "total": 25,
        "usd": 500_000_000,
        "tokens": 200_000,
        "time": 600_000,
    }
    assert limits == expected


def test_keys_left_out_are_kept_and_off_removes():
    assert parse_limits("search=5,usd=off", {"search": 9, "browse": 7, "usd": 1}) == {
        "search": 5,
        "browse": 7,
    }
    assert parse_limits("OFF", {"search": 9}) == {}


@pytest.mark.parametrize(
    "spec, named",
    [
        ("search=-1", "'-1'"),
        ("search=1.5", "'1.5'"),
        ("search", "'search'"),
        ("usd=nan", "'nan'"),
        ("usd=1e400", "'1e400'"),
        ("usd=0,50", "'usd=0,50'"),
        ("time=soon", "'soon'"),
        ("search=1,SEARCH=2", "twice"),
    ],
)
def test_a_bad_limit_is_named(spec, named):
    with pytest.raises(ValueError, match=named):
        parse_limits(spec)


@given(st.dictionaries(st.sampled_from(["search", "usd", "time", "tokens"]), st.integers(0, 10**14)))
def test_limits_survive_being_written_out(limits):
    assert parse_limits(format_limits(limits)) == limits


def test_money_is_exact():
    assert 3 * parse_usd(0.1) == parse_usd("0.30")
    assert [format_usd(n) for n in (0, 300_000_000, 1)] == ["$0.00", "$0.30", "$0.000000001"]
    for_a_person = {1_006_000_000: "$1.01", 18_661_800: "$0.02", 9_960_000: "$0.01", 630_475: "$0.00063"}
    assert {n: brief_usd(n) for n in for_a_person} == for_a_person
    assert [brief_usd(n) for n in (0, 1)] == ["$0.00", "$0.000000001"]


@pytest.mark.parametrize(
    "typed, meant",
    [
        ("time=1h30m", "time=90m"),
        ("time=1 hour 5 min", "time=65m"),
        ("time=10min", "time=600"),
        ("tokens=1e3", "tokens=1k"),
        ("usd=5e-2", "usd=0.05"),
    ],
)
def test_values_are_taken_as_people_type_them(typed, meant):
    assert parse_limits(typed) == parse_limits(meant)


@pytest.mark.parametrize("typed", ["usd=0,50", "search=2,tokens=1,000,usd=1", {"usd": "0,50"}])
def test_a_comma_in_a_number_is_named(typed):
    with pytest.raises(ValueError, match="comma"):
        parse_limits(typed)
