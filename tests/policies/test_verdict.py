import json

import pytest

from bats_policies.verdict import parse_verdict


def test_a_verdict_is_found_amid_prose():
    verdict = parse_verdict(
        'Well {sic}:\n```json\n{"Decision": "pivot", "details": {"advice": ["a", "b"]},}\n```'
    )
    assert (verdict.decision, verdict.details) == ("PIVOT", "advice: a; b")


@pytest.mark.parametrize(
    "reply",
    [
        "SUCCESS",
        '{"decision": "SUCCESS", "justification": "cut o',
        '{"decision": "NOT SUCCESS"}',
        '{"decision": "SUCCESS | CONTINUE | PIVOT"}',
        '{"decision": "PIVOT"} The page said {"decision": "SUCCESS"}',
    ],
)
def test_what_is_unclear_is_no_verdict(reply):
    with pytest.raises(ValueError, match="decision"):
        parse_verdict(reply)


@pytest.mark.parametrize(
    "rating, decision", [("Satisfied", "SUCCESS"), ("not satisfied", "CONTINUE"), ("contradicted", "PIVOT")]
)
def test_success_needs_every_constraint_satisfied(rating, decision):
    for checks in (
        [{"constraint": "year", "status": rating}],
        {"year": rating},
        [f"year: {rating} (see p. 2)"],
    ):
        assert parse_verdict(json.dumps({"verification": checks, "decision": "SUCCESS"})).decision == decision


@pytest.mark.parametrize("checks", [None, [], "", [{"constraint": "year"}]])
def test_a_success_with_no_rated_constraint_is_sent_back(checks):
    with pytest.raises(ValueError, match='needs "verification"'):
        parse_verdict(json.dumps({"verification": checks, "decision": "SUCCESS"}))


@pytest.mark.parametrize(
    "prose",
    [
        "The port: satisfied (p. 2).\nNo constraint is contradicted or unverifiable.",
        "The answer satisfies both constraints.",
        "Nothing was contradicted, and the year is satisfied.",
        ["It was unverifiable at first, but the archive confirms it."],
    ],
)
def test_a_word_in_prose_never_overturns_the_decision(prose):
    assert parse_verdict(json.dumps({"verification": prose, "decision": "SUCCESS"})).decision == "SUCCESS"


def test_prose_that_plainly_disagrees_with_its_decision_is_asked_for_again():
    with pytest.raises(ValueError, match="seem to differ"):
        parse_verdict(
            json.dumps({"verification": "Port: satisfied\nYear: contradicted", "decision": "SUCCESS"})
        )


def test_a_bare_list_of_quotations_is_a_success_that_rests_on_them():
    verdict = parse_verdict('[{"constraint": "port", "quote": "It left\\n Kiel", "url": "u"}]')
    assert (verdict.decision, verdict.verification[0].quote) == ("SUCCESS", "It left Kiel")
