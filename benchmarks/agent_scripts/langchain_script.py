"""Usage: python langchain_script.py MODEL [typed]"""

import sys

from langchain.agents import create_agent
from langchain.agents.structured_output import ToolStrategy
from pydantic import BaseModel


class Report(BaseModel):
    answer: str


def work(step: int) -> str:
    """Do one step."""
    return f"{step} " * 2000


is_typed = bool(sys.argv[2:])
agent = create_agent(sys.argv[1], tools=[work], response_format=ToolStrategy(Report) if is_typed else None)
state = agent.invoke({"messages": [{"role": "user", "content": "Do the task."}]}, {"recursion_limit": 400})
print(repr(state["structured_response"]) if is_typed else state["messages"][-1].text)
