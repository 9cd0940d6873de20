"""`costs` on a ledger of a million entries, timed as a whole command."""

import json
import time

from benchmarks.common import report, run
from tests.support import cli, the_ledger

SESSIONS, ENTRIES = 20_000, 1_000_000


def fill_the_ledger():
    """Fifty entries a session over 100 days, eight sessions at a time, with their counters and evidence."""
    numbers = "WITH RECURSIVE numbers(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < ?)"
    with the_ledger() as ledger, ledger.database.writing("") as db:
        db.execute(
            f"""{numbers} INSERT INTO sessions SELECT n + 1, 'account ' || (n % 20), 'session ' || n, 'named',
            'session ' || n, '{{}}', '{{}}', 0, 0, NULL FROM numbers""",
            [SESSIONS],
        )
        db.execute(
            f"""{numbers} INSERT INTO entries SELECT n + 1, n / 400 * 8 + n % 8 + 1, 1790000000000 + n * 8640,
            date(1790000000 + n * 8.64, 'unixepoch'), CASE n % 3 WHEN 0 THEN 'search' WHEN 1 THEN 'browse'
            ELSE 'agent' END, 'done', n % 3 < 2, 1, 1000000, 0, 0, 900 * (n % 3 = 2), 0, 50 * (n % 3 = 2),
            'provider', CASE n % 3 WHEN 2 THEN 'gemini:gemini-3.8-flash' ELSE '' END,
            'a query of the usual length, number ' || n, '', '', NULL FROM numbers""",
            [ENTRIES],
        )
        db.execute("INSERT INTO counters SELECT account, 'session:' || id, 'search', 17 FROM sessions")
        db.execute(
            "INSERT INTO records SELECT id, session_id, at, 'evidence', '', '{}' FROM entries WHERE units"
        )


async def main():
    fill_the_ledger()
    for by in ("tool", "model", "day", "account", "session"):
        started = time.perf_counter()
        printed = cli("costs", "--json", "--by", by).stdout
        report(f"costs --by {by}, s", time.perf_counter() - started, at_most=2)
        assert json.loads(printed)["usd"]["total"] == ENTRIES / 1000


if __name__ == "__main__":
    run(main)
