"""Lets a person choose between more budget and an answer, where their host can ask them.

The host's plugin says before each step that it can ask. A request that calls for a question is then turned
down at no cost, and the plugin, which hides that error, asks and sends the step again. So no request is kept
waiting for a person, and nothing here can raise a budget.
"""

from bats_policies.describing import counted, describe_remainder
from bats_policies.landing import cost_of_input, scarcest
from bats_policies.money import brief_usd
from bats_server.gateway.decide import Admit, Refuse
from bats_server.gateway.screens import Mode, TopUpQuestion


def question_about(decision: Admit | Refuse, mode: Mode) -> TopUpQuestion | None:
    """Return what to ask before the decision is carried out, if anything."""
    if mode is not Mode.ASK or not any(decision.top_up):
        return None
    if isinstance(decision, Refuse):
        text = f"The next turn cannot be paid for: {describe_remainder(decision.blocker)}."
        return TopUpQuestion(text, decision.top_up, "Stop", Mode.DO_NOT_ASK)
    left = describe_remainder(scarcest(decision.budget, decision.estimate))
    if decision.grant.is_last:
        text = f"{_cost_of_a_cold_turn(decision)}Only a final answer still fits: {left}."
        return TopUpQuestion(text, decision.top_up, "Finish now", Mode.FINISH)
    if decision.is_warned:
        turns = counted(decision.turns_left or 1, "turn")
        text = f"{_cost_of_a_cold_turn(decision)}About {turns} and a final answer still fit: {left}."
        return TopUpQuestion(text, decision.top_up, "Finish now", Mode.DO_NOT_ASK, then=Mode.FINISH)
    return None


def _cost_of_a_cold_turn(admit: Admit) -> str:
    """Say what a resume costs. One that takes most of the budget leaves no second, so it is asked about."""
    is_cold = admit.prompt.model_turns > 0 and not admit.is_warm
    cost = cost_of_input(admit.estimate) if is_cold else 0
    return (
        f"This conversation may have left the cache, so one turn can cost {brief_usd(cost)}. " if cost else ""
    )
