"""`budget`: the block by itself."""

from bats_server.metering.results import Reply
from bats_server.metering.tab import Tab
from bats_server.tools.tool import Arguments, Tool


async def _run(_: Arguments, tab: Tab) -> Reply:
    return Reply(f"Session: {tab.session.name}")


def budget_tool() -> Tool[Arguments]:
    return Tool("budget", "Show what is left of the budget. Free.", Arguments, _run)
