"""What every engine under the ledger has to guarantee."""

import itertools
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import Bundle, RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from bats_policies.usage import Usage
from bats_server.ledger import admin, keys, runs
from bats_server.ledger.costs import bill, refusals
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.opening import open_database
from bats_server.ledger.records import RecordKind
from bats_server.ledger.sessions import Caller
from bats_server.settings.account import Account

LIMITS = {"search": 5, "browse": 4, "total": 7, "usd": 50, "tokens": 60}
DAILY = {"usd": 80, "search": 8}


@pytest.fixture(params=["sqlite", "postgres"])
def location(request, home):
    return (
        str(home / "ledger.db")
        if request.param == "sqlite"
        else request.getfixturevalue("postgres").new_database()
    )


@pytest.fixture
def ledger(location):
    with closing(open_database(location)) as database:
        yield Ledger(database, clock=lambda: 1_800_000_000_000)


def sums(entries):
    """Worked out apart from the ledger's own arithmetic."""
    total = Counter()
    for entry in entries:
        total[entry.tool] += entry.units
        total["total"] += entry.units * entry.pooled
        total["usd"] += (entry.cost or 0) + entry.held_usd
        total["tokens"] += entry.usage.input + entry.usage.output + entry.held_tokens
    return total


def test_use_never_passes_a_limit_and_the_counters_equal_the_log(ledger):
    names = (f"account {n}" for n in itertools.count())
    sessions = st.sampled_from("ab")
    tool_calls = st.builds(
        Entry,
        st.sampled_from(["search", "browse"]),
        units=st.just(1),
        pooled=st.just(True),
        cost=st.integers(0, 15),
    )
    model_calls = st.builds(
        Entry, st.just("plan"), cost=st.none(), held_usd=st.integers(0, 30), held_tokens=st.integers(0, 40)
    )

    class Machine(RuleBasedStateMachine):
        reservations = Bundle("reservations")

        def __init__(self):
            super().__init__()
            self.account = Account(next(names), LIMITS, DAILY)
            self.sessions = {name: self.resolve(name)[0] for name in "ab"}
            self.limits = {name: Counter(LIMITS) for name in "ab"}

        def resolve(self, name):
            return ledger.resolve(Caller(self.account, named_session=name))

        @rule(
            target=reservations,
            name=sessions,
            batch=st.lists(tool_calls | model_calls, min_size=1, max_size=4),
        )
        def reserve(self, name, batch):
            return name, ledger.reserve(self.account, self.sessions[name], batch)[0]

        @rule(
            reserved=reservations,
            index=st.integers(0, 3),
            how=st.sampled_from(["done", "fail", "lost", "cancel"]),
        )
        def settle(self, reserved, index, how):
            name, batch = reserved
            entry = batch[index % len(batch)]
            cost, usage = (entry.cost or 0) + entry.held_usd // 2, Usage(input=entry.held_tokens // 2)
            outcome = {
                "done": replace(entry.done(), cost=cost, usage=usage, held_usd=0, held_tokens=0),
                "fail": entry.failed("down", maybe_billed=False),
                "lost": entry.failed("timed out", maybe_billed=True),
                "cancel": replace(entry, state=State.CANCELLED),
            }[how]
            ledger.settle(self.account, self.sessions[name], [outcome])

        @rule(name=sessions, key=st.sampled_from(sorted(LIMITS)), amount=st.integers(0, 20))
        def top_up(self, name, key, amount):
            admin.top_up(ledger, self.sessions[name], {key: amount})
            self.limits[name][key] += amount

        @invariant()
        def holds(self):
            logs = {name: sums(admin.history(ledger, session)[1]) for name, session in self.sessions.items()}
            for name, log in logs.items():
                for gauge in self.resolve(name)[1].gauges:
                    in_log, limits = (
                        (logs["a"] + logs["b"], DAILY) if gauge.period else (log, self.limits[name])
                    )
                    assert gauge.used == in_log[gauge.key] <= gauge.limit == limits[gauge.key]

    run_state_machine_as_test(Machine, settings=settings(max_examples=25, stateful_step_count=30))


def test_separate_connections_admit_exactly_the_cap(location):
    account = Account(daily={"search": 40})

    def spend(name):
        with closing(open_database(location)) as database:
            ledger = Ledger(database, clock=lambda: 0)
            session, _ = ledger.resolve(Caller(account, named_session=name))
            batches = (ledger.reserve(account, session, [Entry("search", units=1)] * 3)[0] for _ in range(5))
            return sum(entry.units for batch in batches for entry in batch)

    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(spend, "aabbcd")) == 40


def test_outside_text_is_stored_as_text(ledger):
    hostile = "'); DROP TABLE entries; -- %s ? \0 \ud800 中文"
    session, _ = ledger.resolve(Caller(Account(), named_session="x'; --%"))
    ledger.reserve(Account(), session, [Entry("search", hostile, units=1, cost=5 * 10**12)])
    [entry] = admin.history(ledger, admin.find_session(ledger, "x'; --%"))[1]
    assert entry.item == "'); DROP TABLE entries; -- %s ?  ? 中文"
    assert bill(ledger, "session").to_json()["rows"][0]["usd"]["total"] == 5000


def test_admission_does_not_read_the_log(ledger):
    account = Account(budget={"search": 1})
    session, _ = ledger.resolve(Caller(account))
    ledger.reserve(account, session, [Entry("search", units=1)])
    with ledger.database.writing(account.name) as db:
        db.execute("DELETE FROM entries")
    assert ledger.reserve(account, session, [Entry("search", units=1)])[0][0].state == "refused"


def test_records_and_paid_pages_belong_to_their_session(ledger):
    ours, theirs = (ledger.resolve(Caller(Account(name), named_session="job"))[0] for name in "ab")
    for number in range(3):
        ledger.record(ours, RecordKind.PLAN, "Which port?", {"number": number})
    [entry], _ = ledger.reserve(Account("a"), ours, [Entry("browse", units=1)])
    ledger.settle(Account("a"), ours, [replace(entry.done(), pages=("u", "u"))])
    assert [record.body["number"] for record in ledger.recall(ours, RecordKind.PLAN, "which port?", 2)] == [
        1,
        2,
    ]
    assert (ledger.paid_pages(ours, "uv"), ledger.paid_pages(theirs, "uv")) == ({"u"}, set())
    assert ledger.recall(theirs, RecordKind.PLAN, None, 9) == []


def test_keys_are_found_limited_by_the_minute_and_revoked(ledger):
    secret = keys.add_key(ledger, keys.Key("crawler", rate=1))
    key = keys.find_key(ledger, secret)
    assert [keys.apply_rate_limit(ledger, key) for _ in range(2)] == [0, 61]
    ledger.clock = lambda: 1_800_000_060_000
    assert keys.apply_rate_limit(ledger, key) == 0
    keys.revoke_key(ledger, "crawler")
    assert keys.find_key(ledger, secret) is None and keys.ever_had_keys(ledger)


def test_runs_conversations_and_todays_top_up_are_kept(ledger):
    account = Account(daily={"usd": 10})
    session, unused = (ledger.resolve(Caller(account, named_session=name))[0] for name in ("job", "idle"))
    for each in (session, unused):
        runs.begin(ledger, each, "/srv/o'shop")
        runs.record_conversation(ledger, each, "talk")
    admin.top_up_today(ledger, account.name, {"usd": 5, "tokens": 5})
    [fits, too_dear], budget = ledger.reserve(
        account, session, [Entry("agent", cost=15), Entry("agent", cost=1)]
    )
    assert (fits.state, too_dear.state, len(budget.gauges)) == (State.RESERVED, State.REFUSED, 1)
    assert bill(ledger, "project").rows["/srv/o'shop"].cost == 15
    assert refusals(ledger, 0, None) == [("local", "agent", "the daily usd limit had too little left", 1)]
    assert runs.earlier_session(ledger, unused, ["talk"]).name == "job"
    for each in (session, unused):
        runs.discard_if_unused(ledger, each)
    assert [runs.latest(ledger, each) for each, _ in admin.recent_sessions(ledger, 9)] == [
        ("/srv/o'shop", "talk")
    ]
    tomorrow = Ledger(ledger.database, clock=lambda: ledger.clock() + 86_400_000)
    assert tomorrow.resolve(Caller(account, named_session="job"))[1].remaining("usd") == 10
