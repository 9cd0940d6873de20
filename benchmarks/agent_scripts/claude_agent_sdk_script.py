"""Usage: python claude_agent_sdk_script.py [MODEL]"""

import sys

import anyio
from claude_agent_sdk import ClaudeAgentOptions, ResultMessage, query


async def main():
    options = ClaudeAgentOptions(
        model=next(iter(sys.argv[1:]), None), allowed_tools=["Bash"], setting_sources=["user"]
    )
    async for message in query(prompt="Do the task.", options=options):
        if isinstance(message, ResultMessage):
            print(message.result)


anyio.run(main)
