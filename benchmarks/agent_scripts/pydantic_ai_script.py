"""Usage: python pydantic_ai_script.py [typed] [FIRST_MODEL] MODEL"""

import sys

from pydantic import BaseModel
from pydantic_ai import Agent, UsageLimits


class Report(BaseModel):
    answer: str


def work(step: int) -> str:
    """Do one step."""
    return f"{step} " * 2000


*first, model = (word for word in sys.argv[1:] if word != "typed")
for other in first:
    Agent(other).run_sync("Say hello.")
agent = Agent(model, tools=[work], output_type=Report if "typed" in sys.argv else str)
print(repr(agent.run_sync("Do the task.", usage_limits=UsageLimits(request_limit=200)).output))
