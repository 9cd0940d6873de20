import pytest
from hypothesis import given
from hypothesis import strategies as st

from bats_policies.selection import ballot, is_none, most_common, parse_choice
from bats_policies.turns import Call, parse_turn

CALL = '{"name": "search", "arguments": {"query": ["a {b}"]}}'
MEANT = Call("search", {"query": ["a {b}"]})


@pytest.mark.parametrize(
    "reply",
    [
        f"<think>Go.</think><tool_code>{CALL}</tool_code>",
        f"<tool_call>\n{CALL}\n</tool_call>",
        f"<TOOL_CODE>```json\n{CALL}\n```</TOOL_CODE>",
        f"<tool_code>Here is my call: {CALL} I hope it helps.",
        f"<think>Never closed. <tool_code>{CALL}",
        f"```tool_code\n{CALL}\n```",
        f"I might <answer>guess</answer>.</think><tool_code>{CALL}</tool_code>",
        f"<think>The <tool_response> said <answer>no</answer>.</think><tool_code>{CALL}</tool_code>",
        f"<tool_code>{CALL}</tool_code><answer>Too early</answer>",
        '<tool_code>{"name": "search", "arguments": {"query": ["a {b}",],},}</tool_code>',
        "<tool_code>{'name': 'Search', 'parameters': {'query': ['a {b}']}}</tool_code>",
        '<tool_code>{"name": "search", "arguments": {"query": ["a {b}"]}</tool_code>',
        '<tool_code>{"name": "search", "query": ["a {b}"]}</tool_code>',
        r'<tool_code>{"function": {"name": "search", "arguments": "{\"query\": [\"a {b}\"]}"}}</tool_code>',
    ],
)
def test_a_call_is_found_however_it_is_written(reply):
    turn = parse_turn(reply)
    assert (turn.calls, turn.answer) == ((MEANT,), "")


@pytest.mark.parametrize("reply", [f"<tool_code>{CALL}</tool_code>" * 2, f"<tool_code>[{CALL}, {CALL}]"])
def test_a_turn_may_hold_several_calls(reply):
    assert parse_turn(reply).calls == (MEANT, MEANT)


def test_an_invented_response_is_discarded_with_all_that_follows():
    real = f"<tool_code>{CALL}</tool_code>"
    turn = parse_turn(f"{real}\n<tool_response>Paris</tool_response>{real}<answer>Paris</answer>")
    assert (turn.text, turn.calls, turn.answer) == (real, (MEANT,), "")


@pytest.mark.parametrize(
    "reply",
    ["<answer>\n x < 3 \n</answer> Thanks!", "<answer>x < 3", "I use <answer> tags: <answer>x < 3</answer>"],
)
def test_an_answer_is_found(reply):
    assert parse_turn(reply).answer == "x < 3"


@pytest.mark.parametrize(
    "reply", ["<answer>Par", '<tool_code>{"name": "search", "arguments": {"query": ["ca']
)
def test_half_of_something_is_not_acted_on(reply):
    turn = parse_turn(reply, cut_off=True)
    assert (turn.calls, turn.answer) == ((), "")


def test_only_none_is_none():
    assert all(map(is_none, ["None", " none. ", "**NONE**", ""]))
    assert not any(map(is_none, ["Nonesuch Records", "None of the above", "0"]))


def test_a_vote_joins_spellings_and_no_more():
    assert most_common(["None", "None", "None", "C++", "c", "C."]) == "c"


@pytest.mark.parametrize("reply", [r"Not \boxed{A}, but \boxed{\text{C}}", "c", "(C)", "lyon"])
def test_a_choice_is_read(reply):
    assert parse_choice(reply, ballot(["Paris", "None", "Lyon"])) == "C"


@pytest.mark.parametrize("reply", [r"\boxed{B}", r"\boxed{Z}", "A hard one."])
def test_none_or_nonsense_is_no_choice(reply):
    with pytest.raises(ValueError, match="A, C"):
        parse_choice(reply, ballot(["Paris", "None", "Lyon"]))


PIECES = [
    "<think>",
    "</think>",
    "<tool_code>",
    "<answer>",
    "</answer>",
    "<tool_response>",
    CALL,
    *"{}[]\"':,\\a",
]


@given(st.lists(st.sampled_from(PIECES)).map("".join), st.booleans())
def test_any_reply_parses(reply, cut_off):
    turn = parse_turn(reply, cut_off=cut_off)
    assert turn.text in reply and not (turn.calls and turn.answer)
