"""τ²-bench's own agent under one cap on the tool calls of a conversation.

It takes the harness's command line, and adds the agent `budgeted`:

    TOOL_BUDGET=total=10 python examples/tau2_agent.py run --domain retail --agent budgeted --agent-llm MODEL
"""

import os

from tau2.agent.llm_agent import LLMAgent
from tau2.cli import main
from tau2.data_model.message import MultiToolMessage, ToolMessage
from tau2.registry import registry

from bats_policies import BudgetSpentError, BudgetTracker

CANNOT_ACT = "I cannot look anything up or make any more changes in this conversation."


class BudgetedAgent(LLMAgent):
    """The harness builds one agent for each conversation."""

    def __init__(self, tools, domain_policy, llm, llm_args=None, *, budget="total=10"):
        super().__init__(tools, domain_policy, llm, llm_args)
        self.tracker = BudgetTracker(budget)

    @property
    def system_prompt(self):
        return f"{super().system_prompt}\n\n{self.tracker.guideline}\n\n{self.tracker.block()}"

    def generate_next_message(self, message, state):
        if self.tracker.remaining() == 0:
            self.llm_args = {**self.llm_args, "tool_choice": "none"}
        reply, state = super().generate_next_message(self.with_the_budget(message), state)
        # The harness runs every call in a reply, so those that do not fit are taken out.
        if reply.tool_calls:
            reply.tool_calls = [call for call in reply.tool_calls if self.pay_for(call)] or None
        if not (reply.tool_calls or reply.content):
            reply.content = CANNOT_ACT
        return reply, state

    def with_the_budget(self, message):
        """A copy, since the harness grades a run by replaying its calls and comparing the results."""
        if isinstance(message, MultiToolMessage):
            *earlier, last = message.tool_messages
            return message.model_copy(update={"tool_messages": [*earlier, self.with_the_budget(last)]})
        if isinstance(message, ToolMessage):
            return message.model_copy(update={"content": self.tracker.annotate(message.content or "")})
        return message

    def pay_for(self, call):
        try:
            self.tracker.charge(call.name)
        except BudgetSpentError:
            return False
        return True


def create_agent(tools, domain_policy, llm=None, llm_args=None, **_):
    return BudgetedAgent(
        tools, domain_policy, llm, llm_args, budget=os.environ.get("TOOL_BUDGET", "total=10")
    )


if __name__ == "__main__":
    registry.register_agent_factory(create_agent, "budgeted")
    main()
