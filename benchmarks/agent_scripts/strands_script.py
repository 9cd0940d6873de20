"""Usage: python strands_script.py"""

from strands import Agent, tool
from strands.models.anthropic import AnthropicModel


@tool
def work(step: int) -> str:
    """Do one step."""
    return f"{step} " * 2000


model = AnthropicModel(model_id="claude-sonnet-4-6", max_tokens=4096)
print(Agent(model=model, tools=[work], callback_handler=None)("Do the task."))
