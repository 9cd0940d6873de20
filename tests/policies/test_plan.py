import pytest
from hypothesis import given
from hypothesis import strategies as st

from bats_policies.checklist import parse_checklist

PLAN = """Exploration clues:
- a port
Verification clues:
- built in 1892
Steps:
- [~] 1 Find the port
  - [!] 1.1 Try the registry (Query=2, URL=1)
  - [ ] 1.2 Try the papers
- [ ] 2 Check the year"""


def steps(plan):
    return plan.render().partition("Steps:\n")[2].splitlines()


def test_a_plan_is_a_typed_tree_that_survives_being_written_out():
    plan = parse_checklist(PLAN)
    tree = plan.to_json()
    assert plan.render() == PLAN and tree["verification"] == ["built in 1892"]
    branch = {
        "id": "1.1",
        "text": "Try the registry",
        "status": "failed",
        "queries": 2,
        "urls": 1,
        "steps": [],
    }
    assert tree["steps"][0]["steps"][0] == branch


@pytest.mark.parametrize(
    "written",
    [
        "Here it is:\n```\n1. [X] Find\n   1.1. [ ] Ask\n```",
        "## Plan\n* [x] Find\n\t* [] Ask",
        "- [x] **Step 1:** Find\n- [ ] Step 1.1: Ask",
    ],
)
def test_other_ways_of_writing_it_are_read(written):
    assert steps(parse_checklist(written)) == ["- [x] 1 Find", "  - [ ] 1.1 Ask"]


def test_a_dropped_step_that_ran_comes_back_even_when_its_number_was_reused():
    revised = parse_checklist(PLAN).revised(parse_checklist("- [ ] 1 Something else"))
    assert steps(revised) == [
        "- [ ] 1 Something else",
        "- [~] 2 Find the port",
        "  - [!] 2.1 Try the registry (Query=2, URL=1)",
    ]
    assert revised.exploration == ("a port",)


def test_a_step_may_be_annotated_but_not_reset():
    revision = parse_checklist("- [x] 1 Find the port: it is Kiel\n  - [ ] 1.1 Try the registry")
    assert steps(parse_checklist(PLAN).revised(revision)) == [
        "- [x] 1 Find the port: it is Kiel",
        "  - [!] 1.1 Try the registry (Query=2, URL=1)",
    ]


@pytest.mark.parametrize(
    "reworded",
    [
        "- [x] 1 The port is Kiel\n  - [!] 1.1 Registry: closed",
        "- [x] 1 Work out which port it was\n  - [!] 1.1 Ask the archive (Query=2, URL=1)",
        "- [~] 1 Locate a harbour\n  - [!] 1.1 Ask the archive\n  - [ ] 1.2 Papers\n- [ ] 2 The year",
    ],
)
def test_a_reworded_step_leaves_no_ghost(reworded):
    revision = parse_checklist(reworded)
    revised = parse_checklist(PLAN).revised(revision)
    assert [step.text for step in revised.steps] == [step.text for step in revision.steps]
    assert revised.steps[1].queries == 2


def test_the_next_lead_does_not_take_the_place_of_one_that_failed():
    revised = parse_checklist(PLAN).revised(
        parse_checklist("- [x] 1 Find the port\n  - [x] 1.1 Try the maps")
    )
    assert steps(revised)[1:] == ["  - [x] 1.1 Try the maps", "  - [!] 1.2 Try the registry (Query=2, URL=1)"]


LINES = st.tuples(
    st.sampled_from(" x!~"), st.sampled_from(["1", "2", "1.1", "1.2", "2.1.1", ""]), st.sampled_from("abcdef")
)
PLANS = st.lists(LINES, min_size=1).map(
    lambda lines: parse_checklist("\n".join("- [{}] {} {}".format(*each) for each in lines))
)


@given(PLANS, PLANS)
def test_no_revision_loses_a_step_that_ran(old, revision):
    revised = old.revised(revision)
    for text in "abcdef":
        before, after = ([s for s in plan.steps if s.ran and s.text == text] for plan in (old, revised))
        assert len(after) >= len(before)
    assert parse_checklist(revised.render()) == revised
