"""Finds what a request may have, waits for it if others hold it, or refuses the request."""

import json
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import anyio
import httpx
from anyio.to_thread import run_sync

from bats_policies.block import label, render_refusal
from bats_policies.budget import Amounts, Budget, Gauge
from bats_policies.limits import SEARCH, TOKENS, USD, format_amount
from bats_server.gateway.marks import LANDED
from bats_server.gateway.planning import OVERTIME, Grant, Planner
from bats_server.gateway.refusals import RefusalError
from bats_server.gateway.searches import Searches
from bats_server.gateway.turn import Turn
from bats_server.gateway.upstream import Upstream
from bats_server.gateway.wires.json_access import encode
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.in_flight import BudgetSnapshot
from bats_server.ledger.sessions import Caller
from bats_server.metering.ledger_session import LedgerSession
from bats_server.models.bounds import most_tokens

_SECONDS_BETWEEN_LOOKS = 0.25
_COUNTING_SECONDS = 10
_MOST_BYTES_PER_TOKEN = 20


class Queue:
    """Wakes the waiting requests when one of this process is settled. They look for those of others."""

    def __init__(self) -> None:
        self._moved: anyio.Event | None = None

    async def wait(self) -> None:
        moved = self._moved = self._moved or anyio.Event()
        with anyio.move_on_after(_SECONDS_BETWEEN_LOOKS):
            await moved.wait()

    def move(self) -> None:
        if self._moved:
            self._moved.set()
        self._moved = None


class Payer:
    """A request's session, and what the ledger says of it."""

    def __init__(self, caller: Caller, tab: LedgerSession, snapshot: BudgetSnapshot) -> None:
        self.tab = tab
        self._caller = caller
        self._unused: BudgetSnapshot | None = snapshot

    async def snapshot(self) -> BudgetSnapshot:
        """The one that came with the tab, and afterwards a fresh one each time."""
        snapshot, self._unused, ledger = self._unused, None, self.tab.ledger
        if snapshot is None:
            self.tab.stored, snapshot = await ledger.database.run(partial(ledger.snapshot, self._caller))
        return snapshot


@dataclass(frozen=True)
class Admitted:
    grant: Grant
    planner: Planner
    budget: Budget
    """Without what is in flight."""
    holdback: Amounts


class Admission:
    def __init__(
        self, turn: Turn, searches: Searches, payer: Payer, upstream: Upstream, queue: Queue
    ) -> None:
        self._turn = turn
        self._searches = searches
        self._payer = payer
        self._tab = payer.tab
        self._upstream = upstream
        self._queue = queue
        self._has_counted = False

    async def wait_for_room(self) -> Admitted:
        """Raises `RefusalError`."""
        if self._turn.size.is_a_guess:
            await self._have_counted()
        while True:
            snapshot = await self._payer.snapshot()
            planner = Planner(self._turn, self._searches)
            holdback, granted = self._grant(planner, snapshot.without_in_flight)
            if planner.is_cramped(granted) and await self._have_counted():
                continue
            if isinstance(granted, Gauge):
                raise await self._refusal(granted, holdback)
            overtime = await self._overtime(snapshot.without_in_flight, granted)
            has_company = snapshot.with_in_flight.gauges != snapshot.without_in_flight.gauges
            if share := planner.share(
                granted, snapshot.with_in_flight.after(holdback), others_in_flight=has_company
            ):
                return Admitted(share, planner, snapshot.without_in_flight, {**holdback, **overtime})
            if not await self._have_counted():
                await self._queue.wait()

    def _grant(self, planner: Planner, budget: Budget) -> tuple[Amounts, Grant | Gauge]:
        """With what it has to leave for the lead. Only a known helper is refused for the sake of that."""
        holdback = self._turn.room_to_leave
        granted = planner.grant(budget.after(holdback))
        if isinstance(granted, Gauge) and holdback and not self._turn.is_a_helpers:
            return {}, planner.grant(budget)
        return holdback, granted

    async def _overtime(self, budget: Budget, grant: Grant) -> Amounts:
        """When the time has run out, work that was under way gets one turn in which to answer."""
        if not (spent := budget.blocker({})):
            return {}
        conversation = self._turn.conversation
        if grant.is_last and conversation.ends_with_results:
            log = await run_sync(self._tab.ledger.log, self._tab.stored)
            deadline = self._tab.stored.started_at + spent.limit
            late = (
                entry for entry in log if entry.at >= deadline and entry.state in (State.RESERVED, State.DONE)
            )
            if all(entry.detail.get(LANDED) != conversation.name for entry in late):
                return OVERTIME
        raise await self._refusal(spent, {})

    async def _have_counted(self) -> bool:
        """Asks the provider, once, how many input tokens there are. Says whether that tightened the bound."""
        turn, count = self._turn, self._turn.wire.count()
        may_ask = turn.offer.can_count and not self._has_counted
        if not (count and may_ask and turn.inputs.is_loose(turn.parts)):
            return False
        self._has_counted = True
        with (
            suppress(httpx.HTTPError, TimeoutError, ValueError, KeyError, TypeError),
            anyio.fail_after(_COUNTING_SECONDS),
        ):
            response = await self._upstream.send("POST", count.path, encode(count.body), with_query=False)
            answer = await response.aread()
            turn.offer.can_count = response.status_code not in (404, 405, 501)
            tokens = json.loads(answer)[count.answer_field]
            # Some servers answer with a placeholder.
            if turn.size.allowances or tokens * _MOST_BYTES_PER_TOKEN >= most_tokens(turn.parts):
                turn.note_count(tokens)
                return True
        return False

    async def _refusal(self, blocker: Gauge, holdback: Amounts) -> RefusalError:
        """It is logged, too."""
        tab, turn = self._tab, self._turn
        tool = SEARCH if blocker.key == SEARCH else turn.wire.role
        refused = Entry(
            tool, model="" if tool == SEARCH else turn.offer.estimator.pricing.model, blocker=blocker
        )
        tab.can_wait = False
        await tab.reserve([refused.free(State.REFUSED, f"over the {label(blocker)} limit")])
        sentences = (
            render_refusal(blocker),
            self._shortfall(blocker, holdback),
            tab.remedy(blocker),
            tab.hold_advice,
        )
        return RefusalError(" ".join(filter(None, sentences)))

    def _shortfall(self, blocker: Gauge, holdback: Amounts) -> str:
        if blocker.key not in (USD, TOKENS):
            return ""
        needed = self._turn.offer.estimator.worst_case(self._turn.input_bound, 0).get(blocker.key, 0)
        needed_text, left = (format_amount(blocker.key, amount) for amount in (needed, blocker.remaining))
        besides = ", besides what is kept for the main agent's answer" if holdback.get(blocker.key) else ""
        return f"This request's input alone may take {needed_text}, and {left} is left{besides}."
