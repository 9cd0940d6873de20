"""The money and tokens that a request has to leave for other conversations' answers."""

from collections.abc import Iterable
from dataclasses import dataclass

from bats_policies.budget import Amounts, Budget, Gauge
from bats_policies.limits import TOKENS, USD
from bats_server.gateway.request import ModelRequest
from bats_server.ledger.holdbacks import Holdback, Holder, StoredHoldback
from bats_server.ledger.in_flight import BudgetSnapshot

# A holdback outlives a process that is killed, so it has to expire. A person's break may be long.
_MAIN_MILLISECONDS, _OTHER_MILLISECONDS = 30 * 60_000, 10 * 60_000
_ACCOUNT_PERIODS = ("daily", "monthly")


@dataclass(frozen=True)
class Holdbacks:
    """The holdbacks of other conversations that one request leaves alone."""

    session_id: int
    stored: tuple[StoredHoldback, ...]

    def taken_from(self, budget: Budget) -> Budget:
        """Return the budget that is left for the request. Other sessions share only the account's caps."""
        gauges = (
            gauge._replace(limit=max(gauge.limit - self._total_against(gauge), 0)) for gauge in budget.gauges
        )
        return Budget(tuple(gauges), budget.spent) if self.stored else budget

    def amounts_in(self, budget: Budget) -> Amounts:
        """Return by how much they lower what the budget has left."""
        lowered = self.taken_from(budget)
        return {key: (budget.remaining(key) or 0) - (lowered.remaining(key) or 0) for key in (USD, TOKENS)}

    def as_used(self, lowered: Gauge, budget: Budget) -> Gauge:
        """Turn a gauge from `taken_from` into one with the limit that a person set and the same remainder."""
        own = next(each for each in budget.gauges if (each.key, each.period) == (lowered.key, lowered.period))
        return own._replace(used=own.limit - lowered.remaining)

    def _total_against(self, gauge: Gauge) -> int:
        is_shared = gauge.period in _ACCOUNT_PERIODS
        counted = (each for each in self.stored if is_shared or each.session_id == self.session_id)
        return sum(each.amounts.get(gauge.key, 0) for each in counted)


def own_holdback(request: ModelRequest, snapshot: BudgetSnapshot) -> StoredHoldback | None:
    own = (each for each in _session_holdbacks(snapshot) if each.conversation == request.conversation_id)
    return next(own, None) if request.is_agent_step else None


def to_respect(request: ModelRequest, snapshot: BudgetSnapshot) -> Holdbacks:
    """Return the holdbacks that a request leaves alone while there is money for that."""
    session_id, own = snapshot.session.id, own_holdback(request, snapshot)

    def applies(other: StoredHoldback) -> bool:
        if other.session_id != session_id:
            return other.holder is not Holder.IDLE_MAIN
        if other.holder is Holder.OTHER:
            return not request.is_main_agent
        if other.holder is Holder.IDLE_MAIN:
            return request.is_subagent_or_auxiliary
        return not request.is_compaction  # That makes the main agent's answer cheaper.

    return Holdbacks(
        session_id, tuple(each for each in snapshot.holdbacks if each is not own and applies(each))
    )


def never_to_take(request: ModelRequest, snapshot: BudgetSnapshot) -> Holdbacks:
    """Return the holdbacks that a request leaves alone even if it is refused for that.

    A conversation at work may always have its answer, except at the cost of its own main agent's.
    A new one may not take what another session's answers need.
    """
    usual, is_at_work = to_respect(request, snapshot), own_holdback(request, snapshot) is not None

    def applies(other: StoredHoldback) -> bool:
        if other.session_id != usual.session_id:
            return not is_at_work
        return request.is_subagent_or_auxiliary and (other.holder is not Holder.OTHER or not is_at_work)

    return Holdbacks(usual.session_id, tuple(filter(applies, usual.stored)))


def holdback_for(request: ModelRequest, snapshot: BudgetSnapshot, answer: Amounts, now: int) -> Holdback:
    """Return what the request's conversation holds back. If no host says, the first at work is the main."""
    others = (each for each in _session_holdbacks(snapshot) if each.conversation != request.conversation_id)
    is_first = all(each.holder is Holder.OTHER for each in others)
    if request.is_main_agent or (is_first and not request.is_subagent_or_auxiliary):
        return Holdback(answer, Holder.MAIN, now + _MAIN_MILLISECONDS)
    return Holdback(answer, Holder.OTHER, now + _OTHER_MILLISECONDS)


def _session_holdbacks(snapshot: BudgetSnapshot) -> Iterable[StoredHoldback]:
    return (each for each in snapshot.holdbacks if each.session_id == snapshot.session.id)
