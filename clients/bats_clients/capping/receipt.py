"""What a run cost and why it ended, for the person who started it."""

import shlex
import signal
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from bats_clients.reports.terminal import (
    describe_cost,
    describe_holds,
    describe_provisional,
    describe_use,
    timestamp,
)
from bats_policies.budget import Budget
from bats_policies.limits import CALLS, SEARCH
from bats_policies.usage import Usage
from bats_server.face.gateway import (
    ALLOWANCES,
    CUT_AT,
    ESTIMATE,
    EXCESS,
    LANDED,
    PROVISIONAL,
    SUBSCRIPTION,
    TOP_UP,
)
from bats_server.face.ledger import Entry, Session, State, sessions_command

NOTHING_CAPPED = (
    "WARNING: NOTHING WAS CAPPED. No model request reached the gateway. If the program did call a model, "
    "it uses a host or a log-in that the gateway does not know, or ignores both the proxy and the variables."
)
_CUTS_NAMED, _HOSTS_NAMED = 3, 8


@dataclass(frozen=True)
class RunReceipt:
    session: Session
    budget: Budget
    entries: Sequence[Entry]
    returncode: int

    def lines(self) -> Iterator[str]:
        tokens = sum((entry.usage for entry in self.entries), Usage())
        unknown = [entry for entry in self.entries if entry.cost is None]
        known = sum(entry.cost or 0 for entry in self.entries)
        yield f"receipt for the session {self.session.name}"
        yield f"  cost      {describe_cost(known, len(unknown))}"
        yield f"  tokens    {tokens.input:,} input, {tokens.cached:,} cached, {tokens.output:,} output"
        yield f"  turns     {self._served('agent')}{self._interrupted()}{self._other_requests()}"
        yield f"  searches  {sum(entry.units for entry in self.entries if entry.tool == SEARCH)}"
        yield f"  budget    {describe_use(self.budget)}"
        yield f"  ended     {self._ending()}"
        if held := sum(entry.held_usd for entry in self.entries):
            yield describe_holds(held, sessions_command(self.session.account, "release", self.session.name))
        yield from describe_provisional(self._provisional_costs())
        yield from self._cut_replies()
        yield from self._caveats()
        if top_up := self._last_turn().detail.get(TOP_UP):
            add = sessions_command(self.session.account, "add", self.session.name, str(top_up))
            flag = shlex.join(["--session", self.session.name])
            yield f"For at least five more turns, run `{add}`, and go on with `bats-mcp run {flag}`."

    def _last_turn(self) -> Entry:
        return next((entry for entry in reversed(self.entries) if entry.tool == "agent"), Entry(""))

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
        if last.state is State.REFUSED:
            return f"its last request was refused ({last.note or 'over the budget'}), and {how}"
        if LANDED in last.detail:
            return f"the budget allowed no more work, so it was asked for its answer, and {how}"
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


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else []
