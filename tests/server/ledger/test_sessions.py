import pytest

from bats_policies.usage import Usage
from bats_server.ledger import admin
from bats_server.ledger.entries import Entry
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.opening import open_database
from bats_server.ledger.sessions import Caller, UnknownHandleError
from bats_server.settings.account import Account
from tests.support import call, connect, session_of, text, the_ledger, used

MINUTE = 60_000


@pytest.fixture
def ledger(home):
    ledger = Ledger(open_database(str(home / "ledger.db")), clock=lambda: ledger.now)
    ledger.now = 1_800_000_000_000
    return ledger


async def test_the_five_steps_are_tried_in_order():
    with the_ledger() as ledger:
        handle = ledger.mint(Caller(Account())).name
    everything = {"bats/session": "named", "threadId": "t"}
    async with connect(session="pinned") as client:
        assert session_of(await call(client, "budget", everything, session=handle)) == "pinned"
    async with connect() as client:
        assert session_of(await call(client, "budget", everything, session=handle)) == "named"
        assert session_of(await call(client, "budget", {"threadId": "t"}, session=handle)) == handle
        metas = [{"threadId": "t"}, {"threadId": "t"}, {"threadId": "u"}, None, None]
        first, again, other, running, still = [
            session_of(await call(client, "budget", meta)) for meta in metas
        ]
    assert first == again and running == still and len({first, other, running}) == 3


async def test_a_model_cannot_invent_a_session_or_borrow_a_named_one(serper):
    async with connect(budget="search=1") as client:
        await call(client, "budget", {"bats/session": "other"})
        await call(client, "search", query="a")
        for handle in ("fresh", "other"):
            result = await call(client, "search", query="b", session=handle)
            assert result.is_error and "handle is unknown" in text(result) and used(result) == 1
    assert len(serper.requests) == 1


async def test_a_request_can_lower_its_limits_and_never_raise_them():
    async with connect(budget="search=5") as client:
        await call(client, "budget", {"bats/limits": {"search": 500, "browse": 2, "usd": 0.5}})
        limits = (await call(client, "budget", {"bats/limits": "browse=50"})).meta["bats/budget"]["limits"]
        assert "'many'" in text(await call(client, "budget", {"bats/limits": {"search": "many"}}))
    assert {key: gauge["limit"] for key, gauge in limits.items()} == {"search": 5, "browse": 2, "usd": 0.5}


def test_the_running_session_ends_after_thirty_idle_minutes(ledger):
    names = []
    for wait in (0, 29, 29, 30):
        ledger.now += wait * MINUTE
        names.append(ledger.resolve(Caller(Account(), client="host"))[0].name)
    assert names[0] == names[1] == names[2] != names[3]


def test_a_handle_is_for_one_account_and_one_day(ledger):
    handle = ledger.mint(Caller(Account("ours"))).name
    assert ledger.resolve(Caller(Account("ours"), handle=handle))[0].name == handle
    with pytest.raises(UnknownHandleError):
        ledger.resolve(Caller(Account("theirs"), handle=handle))
    ledger.now += 24 * 60 * MINUTE
    with pytest.raises(UnknownHandleError):
        ledger.resolve(Caller(Account("ours"), handle=handle))


def test_added_time_counts_from_now(ledger):
    session, _ = ledger.resolve(Caller(Account(budget={"time": MINUTE}), named_session="job"))
    ledger.now += 60 * MINUTE
    assert admin.top_up(ledger, session, {"time": 10 * MINUTE}).remaining("time") == 10 * MINUTE


def test_the_daily_cap_resets_at_utc_midnight_and_the_monthly_one_does_not(ledger):
    account = Account(daily={"search": 2}, monthly={"search": 3})
    session, _ = ledger.resolve(Caller(account, named_session="job"))
    admitted = []
    for _ in range(3):
        entries, _ = ledger.reserve(account, session, [Entry("search", units=1)] * 5)
        admitted.append(sum(entry.units for entry in entries))
        ledger.now += 24 * 60 * MINUTE
    assert admitted == [2, 1, 0]


def test_a_call_over_midnight_is_settled_on_the_day_of_its_reservation(ledger):
    account = Account(daily={"usd": 100})
    session, _ = ledger.resolve(Caller(account, named_session="job"))
    [reserved], _ = ledger.reserve(account, session, [Entry("agent", cost=None, held_usd=90)])
    ledger.now += 24 * 60 * MINUTE
    [today] = ledger.settle(account, session, [reserved.used(Usage(), cost=10)]).gauges
    ledger.now -= 24 * 60 * MINUTE
    [yesterday] = ledger.resolve(Caller(account, named_session="job"))[1].gauges
    assert (yesterday.used, today.used) == (10, 0)
