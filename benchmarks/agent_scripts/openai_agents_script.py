"""Usage: python openai_agents_script.py [typed]"""

import sys

from agents import Agent, Runner, function_tool
from dotenv import find_dotenv, load_dotenv
from pydantic import BaseModel


class Report(BaseModel):
    answer: str


@function_tool
def work(step: int) -> str:
    """Do one step."""
    return f"{step} " * 2000


load_dotenv(find_dotenv(usecwd=True))
agent = Agent(name="Worker", tools=[work], output_type=Report if sys.argv[1:] else None)
print(Runner.run_sync(agent, "Do the task.", max_turns=200).final_output)
