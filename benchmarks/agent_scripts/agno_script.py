"""Usage: python agno_script.py"""

from agno.agent import Agent
from agno.models.xai import xAI


def work(step: int) -> str:
    """Do one step."""
    return f"{step} " * 2000


print(Agent(model=xAI(), tools=[work], telemetry=False).run("Do the task.").content)
