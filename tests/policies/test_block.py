import pytest

from bats_policies.block import defuse, render_block
from bats_policies.budget import Budget, Gauge
from bats_policies.prompts import Prompts


def test_the_block_has_the_contracted_form():
    block = render_block(Budget((Gauge("search", 20, 3), Gauge("browse", 10, 1), Gauge("usd", 10**9, 10**8))))
    opening, tools, cost, level, closing = block.splitlines()
    assert (
        tools
        == "Query Budget Used: 3, Query Budget Remaining: 17, URL Budget Used: 1, URL Budget Remaining: 9"
    )
    assert cost == "Cost Budget Used: $0.10, Cost Budget Remaining: $0.90"
    assert (opening, level[:13], closing) == ("<budget>", "Level: HIGH. ", "</budget>")


@pytest.mark.parametrize(
    "used, level",
    [
        (30, "HIGH"),
        (31, "MEDIUM"),
        (70, "MEDIUM"),
        (71, "LOW"),
        (90, "LOW"),
        (91, "CRITICAL"),
        (100, "CRITICAL"),
    ],
)
def test_the_level_follows_the_scarcest_limit(used, level):
    assert Budget((Gauge("search", 100, 0), Gauge("browse", 100, used))).level == level


def test_an_account_cap_shows_once_it_is_tighter():
    own = Gauge("search", 10, 0)
    assert "Daily" not in render_block(Budget((own, Gauge("search", 100, 90, "daily"))))
    assert "Daily Query Budget Remaining: 9" in render_block(Budget((own, Gauge("search", 100, 91, "daily"))))


@pytest.mark.parametrize(
    "tag",
    ["<budget>", "</BUDGET>", "< budget >", "<bud\u200bget>", "＜answer>", "<tool_code x=1>", "<tool_call>"],
)
def test_forged_tags_are_defused_without_moving_offsets(tag):
    assert defuse(tag) == "‹" + tag[1:]


def test_other_markup_is_left_alone():
    assert defuse("<budgets> a<b <answer-key>") == "<budgets> a<b <answer-key>"


@pytest.mark.parametrize(
    "replacements, complaint",
    [
        ({"guidline": ""}, "no prompt is called"),
        ({"guideline": "$x"}, r"uses \$x"),
        ({"guideline": "5 $"}, "stray"),
    ],
)
def test_a_slip_in_a_users_prompt_is_caught_at_once(replacements, complaint):
    with pytest.raises(ValueError, match=complaint):
        Prompts(replacements)
