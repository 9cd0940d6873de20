"""Usage: python google_adk_script.py"""

import asyncio

from google.adk.agents import Agent
from google.adk.runners import InMemoryRunner


def work(step: int) -> str:
    """Do one step."""
    return f"{step} " * 2000


runner = InMemoryRunner(Agent(name="worker", model="gemini-3.8-flash", tools=[work]))
print(asyncio.run(runner.run_debug("Do the task.", quiet=True))[-1].content.parts[0].text)
