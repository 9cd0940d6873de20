"""What a client of our MCP server has to know: `_meta` keys, limits, and keeping reports for later."""

from bats_server.metering.caller import GROUP_KEY, KEEP_KEY, LIMITS_KEY, SESSION_KEY, TASK_KEY
from bats_server.metering.reports import RESERVE_KEY, USAGE_KEY
from bats_server.metering.results import BUDGET_KEY, RESULT_KEY, without_budget
from bats_server.storage.spool import Spool
from bats_server.tools.judge import ROOM_PER_CANDIDATE
from bats_server.tools.questions import LONGEST_QUESTION
from bats_server.tools.verify import LONGEST_ANSWER

__all__ = [
    "BUDGET_KEY",
    "GROUP_KEY",
    "KEEP_KEY",
    "LIMITS_KEY",
    "LONGEST_ANSWER",
    "LONGEST_QUESTION",
    "RESERVE_KEY",
    "RESULT_KEY",
    "ROOM_PER_CANDIDATE",
    "SESSION_KEY",
    "TASK_KEY",
    "USAGE_KEY",
    "Spool",
    "without_budget",
]
