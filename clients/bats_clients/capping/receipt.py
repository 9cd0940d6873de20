"""What a run cost and why it ended, for the person who started it."""

import shlex
import signal
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bats_clients.reports.terminal import describe_cost, describe_use
from bats_policies.budget import Budget
from bats_policies.limits import CALLS, SEARCH
from bats_policies.money import brief_usd
from bats_policies.usage import Usage
from bats_server.face.gateway import ALLOWANCES, EXCESS, LANDED, SUBSCRIPTION
from bats_server.face.ledger import Entry, State

NOTHING_CAPPED = (
    "WARNING: NOTHING WAS CAPPED. No model request reached the gateway. If the program did call a model, "
    "it sets its own address, or uses a log-in or a cloud that ignores the *_BASE_URL variables."
)


@dataclass(frozen=True)
class RunReceipt:
    session: str
    budget: Budget
    entries: Sequence[Entry]
    returncode: int

    def lines(self) -> Iterator[str]:
        tokens = sum((entry.usage for entry in self.entries), Usage())
        unknown = [entry for entry in self.entries if entry.cost is None]
        known = sum(entry.cost or 0 for entry in self.entries)
        yield f"receipt for the session {self.session}"
        yield f"  cost      {describe_cost(known, len(unknown))}"
        yield f"  tokens    {tokens.input:,} input, {tokens.cached:,} cached, {tokens.output:,} output"
        yield f"  turns     {self._served('agent')}{self._other_requests()}"
        yield f"  searches  {sum(entry.units for entry in self.entries if entry.tool == SEARCH)}"
        yield f"  budget    {describe_use(self.budget)}"
        yield f"  ended     {self._ending()}"
        if held := sum(entry.held_usd for entry in unknown):
            yield f"Caps also count {brief_usd(held)}, the worst case of the unknown costs."
        yield from self._caveats()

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
        turns = [entry for entry in self.entries if entry.tool == "agent"]
        if turns and turns[-1].state is State.REFUSED:
            return f"its last request was refused ({turns[-1].note or 'over the budget'}), and {how}"
        if turns and LANDED in turns[-1].detail:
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
            show = shlex.join(["bats-mcp", "sessions", "show", self.session])
            yield f"Requests that were refused: {len(refused) - dropped}. `{show}` lists them."


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else []
