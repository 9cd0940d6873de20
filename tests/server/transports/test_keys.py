import json

import httpx2
import pytest
from mcp.shared.exceptions import MCPError

from bats_server.ledger import keys
from tests.support import call, cli, costs, data, http_server, over_http, text, the_ledger, used

LIST = {"jsonrpc": "2.0", "id": 1, "method": "tools/list"}


def bearer(name, **limits):
    with the_ledger() as ledger:
        return {"Authorization": f"Bearer {keys.add_key(ledger, keys.Key(name, **limits))}"}


def status(server, headers=None):
    headers = {"Accept": "application/json, text/event-stream", **(headers or {})}
    return httpx2.post(server.url, json=LIST, headers=headers).status_code


def get(server, path, headers=None):
    return httpx2.get(server.url.replace("/mcp", path), headers=headers)


def test_a_key_is_shown_once_stored_hashed_and_revoked_at_once(home):
    with http_server("serve") as server:
        assert status(server) == 200
        secret = cli("keys", "add", "crawler", "--daily", "usd=1").stdout.strip()
        header = {"Authorization": f"Bearer {secret}"}
        assert (status(server), status(server, {"Authorization": "Bearer x"}), status(server, header)) == (
            401,
            401,
            200,
        )
        assert (
            cli("keys", "add", "crawler").returncode
            == cli("keys", "add", "b", "--daily", "lots").returncode
            == 2
        )
        cli("keys", "revoke", "crawler")
        assert (status(server, header), status(server)) == (401, 401)
    [listed] = json.loads(cli("keys", "list", "--json").stdout)
    assert (listed["name"], listed["state"], listed["daily"]) == ("crawler", "revoked", "usd=1")
    assert not any(secret.encode() in path.read_bytes() for path in home.glob("ledger*"))


async def test_one_account_can_neither_read_nor_spend_anothers():
    ours, theirs = bearer("ours", budget="search=5"), bearer("theirs", session="pinned")
    job = {"bats/session": "job"}
    with http_server("serve") as server:
        async with over_http(server.url, ours) as we, over_http(server.url, bearer("third")) as they:
            handle = (await we.get_prompt("research", {"question": "Q"})).meta["bats/session"]
            assert "Remaining: 3" in text(await call(we, "search", job, query=["a", "b"]))
            await call(we, "plan", job, question="Q", checklist="- [x] 1 Our secret")
            held = data(await call(we, "budget", job | {"bats/reserve": {"usd": 1}}))["reservation"]

            assert used(await call(they, "budget", job)) == 0
            assert (await call(they, "search", query="c", session=handle)).is_error
            assert (
                await call(they, "budget", job | {"bats/usage": {"reservation": held, "usd": 0}})
            ).is_error
            assert "secret" not in (await they.read_resource("bats://plan", meta=job)).contents[0].text
            with pytest.raises(MCPError):
                await they.read_resource(f"bats://costs/{handle}")
        async with over_http(server.url, theirs) as pinned:
            assert (await call(pinned, "budget", job)).meta["bats/budget"]["session"] == "pinned"
    assert {row["account"]: row["calls"]["search"] for row in costs("account")["rows"]} == {
        "ours": 2,
        "third": 0,
    }


async def test_opening_sessions_without_end_cannot_pass_the_cap(serper):
    with http_server("serve") as server:
        async with over_http(server.url, bearer("greedy", daily="search=5")) as client:
            for n in range(20):
                await call(client, "search", {"bats/session": str(n)}, query=str(n))
    assert len(serper.requests) == 5


async def test_rate_host_origin_health_and_metrics():
    slow, busy, operator = (
        bearer("slow", rate=2),
        bearer('bu"sy', budget="search=1"),
        bearer("ops", is_operator=1),
    )
    with http_server("serve", "--allow-hosts", "bats.example") as server:
        assert [status(server, slow) for _ in range(3)] + [status(server, busy)] == [200, 200, 429, 200]
        checks = [{"Host": "bats.example:443"}, {"Host": "evil.example"}, {"Origin": "https://evil.example"}]
        assert [status(server, busy | each) for each in checks] == [200, 421, 403]
        async with over_http(server.url, busy) as client:
            await call(client, "search", query=["a", "b"])
        assert (get(server, "/healthz").status_code, get(server, "/metrics").status_code) == (200, 401)
        assert "sy" not in get(server, "/metrics", bearer("other")).text
        for header in (busy, operator):
            metrics = get(server, "/metrics", header).text
            assert 'bats_spent_usd{account="bu\\"sy",period="day"} 0.001' in metrics
            assert 'bats_refused{account="bu\\"sy",period="month"} 1.0' in metrics


async def test_a_broken_ledger_lets_nobody_spend_and_fails_the_health_check(home, serper):
    (home / "ledger.db").write_bytes(b"not a database" * 100)
    with http_server("serve") as server:
        assert (get(server, "/healthz").status_code, status(server, {"Authorization": "Bearer x"})) == (
            503,
            503,
        )
        async with over_http(server.url) as client:
            assert "corrupt" in text(await call(client, "search", query="a"))
    assert serper.requests == []
