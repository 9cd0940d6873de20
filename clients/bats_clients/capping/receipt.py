"""What a run cost and why it ended, for the person who started it."""

import os
import signal
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bats_clients.reports.terminal import (
    describe_cost,
    describe_holds,
    describe_provisional,
    timestamp,
)
from bats_policies.budget import Budget
from bats_policies.describing import describe_use
from bats_policies.limits import CALLS, SEARCH
from bats_policies.usage import Usage
from bats_server.errors import ConfigError
from bats_server.ledger import admin
from bats_server.ledger.breakdown import breakdown, dearest
from bats_server.ledger.costs import Bill, bill
from bats_server.ledger.entries import Entry, State
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.marks import (
    ALLOWANCES,
    CUT_AT,
    ESTIMATE,
    EXCESS,
    LANDED,
    LIMIT,
    PROVISIONAL,
    SUBAGENT,
    SUBSCRIPTION,
    WARNED,
)
from bats_server.ledger.sessions import Session, sessions_command
from bats_server.ledger.suggestions import SuggestedTopUp
from bats_server.ledger.turns import Role, with_records

NOTHING_CAPPED = (
    "WARNING: NOTHING WAS CAPPED. No model request reached the gateway. If the program did call a model, "
    "it uses a host or a log-in that the gateway does not know, or ignores both the proxy and the variables."
)
_CUTS_NAMED, _HOSTS_NAMED, _PARTS_NAMED = 3, 8, 3


@dataclass(frozen=True)
class RunReceipt:
    """The ledger entries of one run, with the text and the JSON that sum them up."""

    session: Session
    budget: Budget
    entries: Sequence[Entry]
    returncode: int
    bill: Bill

    @classmethod
    def of(cls, ledger: Ledger, session: Session, started_at: int, returncode: int) -> "RunReceipt":
        budget, entries = admin.history_since(ledger, session, started_at)
        own_bill = bill(ledger, since=started_at, account=session.account, session_name=session.name)
        return cls(session, budget, entries, returncode, own_bill)

    @property
    def outcome(self) -> str:
        last = self._last_turn()
        if _is_a_refusal(last):
            return "refused"
        return "landed" if LANDED in last.detail or WARNED in last.detail else "finished"

    def to_json(self) -> dict[str, object]:
        own = {"session": self.session.name, "turns": self._served("agent"), "outcome": self.outcome}
        return self.bill.to_json() | own

    def how_to_go_on(self, resume_command: str) -> Iterator[str]:
        if any(top_up := SuggestedTopUp.in_detail(self._last_turn().detail)):
            yield f"For at least five more turns, run `{top_up.command(self.session)}`"
        yield f"To go on under the same budget, run `{resume_command}`"

    def lines(self) -> Iterator[str]:
        tokens = sum((entry.usage for entry in self.entries), Usage())
        unknown = [entry for entry in self.entries if entry.cost is None]
        known = sum(entry.cost or 0 for entry in self.entries)
        yield f"receipt for the session {self.session.name}"
        yield f"  cost      {describe_cost(known, len(unknown))}"
        yield f"  tokens    {tokens.input:,} input, {tokens.cached:,} cached, {tokens.output:,} output"
        asides = self._by_subagents() + self._interrupted() + self._other_requests()
        yield f"  turns     {self._served('agent')}{asides}"
        yield f"  searches  {sum(entry.units for entry in self.entries if entry.tool == SEARCH)}"
        yield f"  budget    {describe_use(self.budget)}"
        yield f"  ended     {self._ending()}"
        for place, part in enumerate(dearest(breakdown(self.entries), _PARTS_NAMED)):
            yield f"  {'' if place else 'dearest':<8}  {part.describe()}"
        if held := sum(entry.held_usd for entry in self.entries):
            yield describe_holds(held, sessions_command(self.session.account, "release", self.session.name))
        yield from describe_provisional(self._provisional_costs())
        yield from self._cut_replies()
        yield from self._caveats()

    def _last_turn(self) -> Entry:
        """Return the main agent's last turn. Another request can end later."""
        for entry, record in reversed(with_records(self.entries)):
            is_the_main_agents = record.role is Role.MAIN if record else SUBAGENT not in entry.detail
            if entry.tool == "agent" and is_the_main_agents:
                return entry
        return Entry("")

    def _provisional_costs(self) -> Counter[str]:
        costs: Counter[str] = Counter()
        for entry in self.entries:
            costs[entry.model] += (entry.cost or 0) if PROVISIONAL in entry.detail else 0
        return +costs

    def _cut_replies(self) -> Iterator[str]:
        cut = [entry for entry in self.entries if CUT_AT in entry.detail]
        for entry in cut[:_CUTS_NAMED]:
            yield f"Our cap cut off the reply of {timestamp(entry.at)} at {entry.detail[CUT_AT]:,} tokens."
        if len(cut) > _CUTS_NAMED:
            yield f"It cut off {len(cut) - _CUTS_NAMED} more. `{self._show}` lists them."

    def _by_subagents(self) -> str:
        served = (record for entry, record in with_records(self.entries) if entry.state is State.DONE)
        count = sum(record.role is Role.SUBAGENT for record in served if record)
        return f" ({count} by sub-agents)" if count else ""

    def _interrupted(self) -> str:
        count = sum(ESTIMATE in entry.detail for entry in self.entries if entry.tool == "agent")
        return f", and {count} interrupted" if count else ""

    @property
    def _show(self) -> str:
        return sessions_command(self.session.account, "show", self.session.name)

    def _served(self, role: str) -> int:
        return sum(entry.tool == role and entry.state is State.DONE for entry in self.entries)

    def _other_requests(self) -> str:
        others = self._served("auxiliary") + self._served("embedding")
        return f", and {others} other {'request' if others == 1 else 'requests'}" if others else ""

    def _ending(self) -> str:
        if self.returncode < 0:
            how = f"it was ended by {signal.Signals(-self.returncode).name}"
        else:
            how = f"it exited with status {self.returncode}"
        last = self._last_turn()
        if _is_a_refusal(last):
            return f"its last request was refused ({last.note or 'over the budget'}), and {how}"
        if LANDED in last.detail:
            return f"the budget allowed no more work, so it was asked for its answer, and {how}"
        if WARNED in last.detail:
            return f"the budget was nearly spent, so it was told to finish, and {how}"
        return f"by itself: {how}" if self.returncode >= 0 else how

    def _caveats(self) -> Iterator[str]:
        details = [entry.detail for entry in self.entries]
        if any(SUBSCRIPTION in detail for detail in details):
            yield "A subscription paid for these tokens. They are counted at list price."
        if allowances := {str(each) for detail in details for each in _listed(detail.get(ALLOWANCES))}:
            passed = sum(EXCESS in detail for detail in details)
            outcome = f"{passed} passed it" if passed else "none passed it"
            yield f"Some requests had only an allowance for {', '.join(sorted(allowances))}; {outcome}."
        refused = [entry for entry in self.entries if entry.state is State.REFUSED]
        if dropped := sum(entry.tool == CALLS for entry in refused):
            yield f"Tool calls that were dropped at the limit: {dropped}."
        if len(refused) > dropped:
            yield f"Requests that were refused: {len(refused) - dropped}. `{self._show}` lists them."


def describe_other_hosts(unmetered: Mapping[str, str], tunnelled: Collection[str]) -> Iterator[str]:
    """Say what the run's proxy saw and did not meter."""
    for host, reason in unmetered.items():
        yield f"NOT in this receipt: what was spent at {host}, since {reason}."
    if tunnelled:
        more = f" and {len(tunnelled) - _HOSTS_NAMED} more" if len(tunnelled) > _HOSTS_NAMED else ""
        names = ", ".join(sorted(tunnelled)[:_HOSTS_NAMED])
        yield f"also reached, unread: {names}{more}. If one serves a model, add `--model-host HOST`."


def check_the_receipt_file(name: str) -> None:
    """Refuse a file that cannot be written now, before the run has cost anything."""
    path = Path(name).expanduser().absolute()
    folder = next(parent for parent in path.parents if parent.exists())
    if name and (path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK)):
        raise ConfigError(
            f"--receipt {name} cannot be written; name a file in a folder that you can write to"
        )


def _is_a_refusal(entry: Entry) -> bool:
    return entry.state is State.REFUSED or LIMIT in entry.detail


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else []
