import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from bats_server.ledger import sqlite
from tests.support import call, cli, connect, costs, http_server, over_http, text, used


def run_sql(path, sql):
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.executescript(sql)


def patch(path, offset, replacement):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(replacement)


def foreign(path):
    path.unlink()
    run_sql(path, "CREATE TABLE recipes (name)")


@pytest.fixture
async def path(home):
    """Return the path of a ledger in which the session `job` has spent one query."""
    async with connect(session="job") as client:
        await call(client, "search", query="first")
    return home / "ledger.db"


@pytest.mark.parametrize(
    "damage, said",
    [
        # A write version above 2 makes SQLite treat the file as read-only, even for root.
        (lambda path: patch(path, 18, b"\x03"), "read-only"),
        (lambda path: path.write_bytes(b"not a database" * 100), "corrupt"),
        (lambda path: path.write_bytes(b""), "corrupt"),
        (lambda path: path.write_bytes(path.read_bytes()[:6000]), "corrupt"),
        (lambda path: run_sql(path, "PRAGMA user_version = 99"), "has format 99"),
        (foreign, "another program's database"),
    ],
)
async def test_a_ledger_in_doubt_refuses_and_is_left_as_it_is(damage, said, path, serper):
    damage(path)
    before = path.read_bytes()
    async with connect(session="job") as client:
        result = await call(client, "search", query="second")
    assert result.is_error and said in text(result) and "Budget Remaining" not in text(result)
    assert len(serper.requests) == 1 and path.read_bytes() == before


async def test_a_locked_ledger_refuses_and_then_recovers(path, serper, monkeypatch):
    monkeypatch.setattr(sqlite, "BUSY_SECONDS", 0.05)
    async with connect(session="job") as client:
        with closing(sqlite3.connect(path, isolation_level=None)) as other:
            other.execute("BEGIN IMMEDIATE")
            assert "is locked" in text(await call(client, "search", query="second"))
        assert len(serper.requests) == 1
        assert used(await call(client, "search", query="second")) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
async def test_a_full_disk_refuses_and_loses_no_charge(path, serper, cold):
    import resource

    with http_server("serve", "--session", "job", "--no-cache") as server:
        async with over_http(server.url) as client:
            await call(client, "search", query="second")
            resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (1, 1))
            results = [await call(client, "search", query=str(n)) for n in range(3)]
    assert all(result.is_error and "disk is not full" in text(result) for result in results)
    assert costs()["calls"]["search"] == len(serper.requests) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="an open file cannot be deleted there")
async def test_deleting_the_ledger_grants_no_fresh_budget(path):
    async with connect(session="job") as client:
        await call(client, "budget")
        path.unlink()
        assert "deleted or replaced" in text(await call(client, "search", query="second"))
    assert not path.exists()


async def test_reports_on_a_corrupt_ledger_fail_with_one_line(path):
    path.write_bytes(b"not a database" * 100)
    run = cli("costs")
    assert (run.returncode, run.stderr.count("\n")) == (1, 1) and "corrupt" in run.stderr


def test_processes_that_start_together_migrate_once(home):
    program = """
import sys, sqlite_utils
from bats_server.ledger.opening import open_database
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.sessions import Caller
from bats_server.settings.account import Account
print(flush=True)
for path in sys.stdin:
    print(Ledger(open_database(path.strip())).mint(Caller(Account())).id, flush=True)
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([sys.executable, "-c", program], **pipes) for _ in range(4)]
    for process in processes:
        process.stdout.readline()
    for attempt in range(10):
        for process in processes:
            print(home / f"{attempt}.db", file=process.stdin, flush=True)
        assert sorted(process.stdout.readline().strip() for process in processes) == list("1234")
    for process in processes:
        process.communicate()
