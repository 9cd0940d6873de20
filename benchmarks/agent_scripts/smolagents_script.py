"""Usage: python smolagents_script.py code|tools"""

import sys

from smolagents import CodeAgent, LiteLLMModel, OpenAIModel, ToolCallingAgent, tool


@tool
def work(step: int) -> str:
    """Do one step.

    Args:
        step: Its number.
    """
    return f"{step} " * 2000


options = {"tools": [work], "max_steps": 200, "verbosity_level": 0}
if sys.argv[1] == "code":
    agent = CodeAgent(model=LiteLLMModel("anthropic/claude-sonnet-4-6"), **options)
else:
    agent = ToolCallingAgent(model=OpenAIModel("gpt-6.1-sol"), **options)
print(agent.run("Do the task."))
