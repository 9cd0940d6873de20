"""Usage: python crewai_script.py"""

from crewai import Agent, Crew, Task
from crewai.tools import tool


@tool("work")
def work(step: int) -> str:
    """Do one step."""
    return f"{step} " * 2000


agent = Agent(role="Worker", goal="Finish.", backstory="Careful.", tools=[work], max_iter=200)
task = Task(description="Do the task.", expected_output="An answer.", agent=agent)
print(Crew(agents=[agent], tasks=[task]).kickoff())
