import pytest
from hypothesis import given
from hypothesis import strategies as st

from bats_policies.calls import Call, as_ours
from bats_policies.selection import ballot, is_none, most_common, parse_choice
from bats_policies.turns import parse_turn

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


NOTATIONS = [
    '<tool_call>\n<function=search>\n<parameter=query>\n["a {b}"]\n</parameter>\n</function>\n</tool_call>',
    "<function=search><parameter=query>['a {b}']</function>",
    '<tool_call>search\n<arg_key>query</arg_key>\n<arg_value>["a {b}"]</arg_value>\n</tool_call>',
    '<invoke name="search">\n<parameter name="query">["a {b}"]</parameter>\n</invoke>',
    '<｜DSML｜invoke name="search"><｜DSML｜parameter name="query">["a {b}"]</｜DSML｜parameter>',
    '<function=search>{"query": ["a {b}"]}</function>',
    '[TOOL_CALLS]search[ARGS]{"query": ["a {b}"]}',
    '<|tool_call_begin|>functions.search:0<|tool_call_argument_begin|>{"query": ["a {b}"]}<|tool_call_end|>',
    '<｜tool▁call▁begin｜>function<｜tool▁sep｜>search\n```json\n{"query": ["a {b}"]}\n```',
    '<|channel|>commentary to=functions.search <|constrain|>json<|message|>{"query": ["a {b}"]}<|call|>',
    '<|tool_call>call:search{query:[<|"|>a {b}<|"|>]}<tool_call|>',
    'Action: search\nAction Input: {"queries": ["a {b}"]}',
    '{"tool_calls": [{"function": {"name": "mcp__bats__search", "arguments": {"query": ["a {b}"]}}}]}',
    'I will look.\n```tool_code\nprint(default_api.search(query=["a {b}"]))\n```',
    "<tool_code>web_search(['a {b}'], notes='(none)')</tool_code>",
    '<search>["a {b}"]</search>',
    '<search><query>["a {b}"]</query></search>',
]


@pytest.mark.parametrize("reply", NOTATIONS)
@pytest.mark.parametrize("times", [1, 2])
def test_each_familys_notation_is_read(reply, times):
    assert list(map(as_ours, parse_turn("\n".join([reply] * times)).calls)) == [MEANT] * times


@pytest.mark.parametrize(
    "reply",
    [
        "My search (the second) found Kiel.",
        "A search(query=open('x').read()) would not help.",
        'The record is {"name": "Kiel", "founded": 1233}.',
        "Binary search {as in the text} is the method.",
    ],
)
def test_prose_about_searching_is_no_call(reply):
    turn = parse_turn(f"<think>So.</think><plan>- [x] 1 Look</plan>{reply}")
    assert (turn.calls, turn.answer, turn.prose) == ((), "", reply)


@pytest.mark.parametrize(
    "reply", ["So.\n**Final answer:** Kiel", "Answer: **Kiel**", r"It is $\boxed{Kiel}$."]
)
def test_a_labelled_answer_needs_no_tags(reply):
    assert parse_turn(reply).answer == "Kiel"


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
    *("<function=search>", "<parameter=query>", "search(", ")", "search", "Answer:"),
    CALL,
    *"{}[]\"':,\\a",
]


@given(st.lists(st.sampled_from(PIECES)).map("".join), st.booleans())
def test_any_reply_parses(reply, cut_off):
    turn = parse_turn(reply, cut_off=cut_off)
    assert turn.text in reply and not (turn.calls and turn.answer)
