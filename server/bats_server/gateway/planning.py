"""How much of a request the budget allows: its output, its searches, and whether it may still use tools."""

from bisect import bisect_left
from dataclasses import dataclass, replace

from bats_policies.budget import Budget, Gauge
from bats_policies.landing import must_land, working_output
from bats_policies.limits import TIME, TOKENS, USD
from bats_server.gateway.hints import Purpose
from bats_server.gateway.searches import TOKENS_PER_SEARCH, Searches
from bats_server.gateway.turn import Turn
from bats_server.ledger.entries import Entry, demand_of
from bats_server.models.metered import LEAST_OUTPUT

OVERTIME = {TIME: -1}
"""Laid over a budget, it lets a call through after the time has run out."""
# Hosts ask for more output than a whole budget buys. Granting all of it would make every other request wait,
# and one broken stream would hold everything. So beyond a roomy reply, a request gets only a share.
ROOMY_OUTPUT, ROOMY_OUTPUT_IN_COMPANY = 32_000, 8_192
_SHARE, _SHARE_IN_COMPANY = 1 / 2, 1 / 4
_MOST_BYTES_OF_USUAL_TEXT = 6
"""In a token."""


@dataclass(frozen=True)
class Grant:
    output: int
    searches: int = 0
    is_last: bool = False


class Planner:
    def __init__(self, turn: Turn, searches: Searches) -> None:
        self._turn = turn
        self._searches = searches
        self._estimator = turn.offer.estimator
        self._input_bound = turn.input_bound
        self._least_output = min(LEAST_OUTPUT, turn.most_output)

    def grant(self, budget: Budget) -> Grant | Gauge:
        """What it may have if it is alone, or the limit that allows it nothing."""
        turn, searches = self._turn, self._affordable_searches(budget)
        can_keep_its_tools = searches > 0 or not self._searches.wanted or turn.wire.can_limit_searches(0)
        if not turn.is_work:
            return self._with_all_that_fits(budget, Grant(0, searches if can_keep_its_tools else 1))
        working = self._with_all_that_fits(budget, Grant(0, searches))
        pace = turn.pace(budget)
        if isinstance(working, Gauge) or not can_keep_its_tools or must_land(budget, pace, working.output):
            return self._with_all_that_fits(budget, Grant(0, is_last=True))
        return replace(working, output=min(working.output, working_output(budget, pace)))

    def share(self, grant: Grant, free: Budget, *, others_in_flight: bool) -> Grant | None:
        """Its part of what nobody else has reserved. None when it has to wait for them."""
        in_company = others_in_flight or self._turn.is_a_helpers
        roomy = ROOMY_OUTPUT_IN_COMPANY if in_company else ROOMY_OUTPUT
        least = replace(grant, output=min(grant.output, max(roomy, self._turn.wire.thinking_budget + 1)))
        if self._blocker(free, least):
            return None
        may_have_company = in_company or self._turn.hints.purpose is not Purpose.UNSTATED
        its_share = _part_of(free, _SHARE_IN_COMPANY if may_have_company else _SHARE)
        return replace(
            grant, output=max(least.output, min(grant.output, self._output_within(its_share, grant)))
        )

    def is_cramped(self, granted: Grant | Gauge) -> bool:
        """Whether a tighter bound on the input would make a difference that is worth a request."""
        if isinstance(granted, Gauge):
            at_best = self._estimator.worst_case(
                self._input_bound // _MOST_BYTES_OF_USUAL_TEXT, self._least_output
            )
            could_fit = at_best.get(granted.key, 0) <= granted.remaining or bool(self._turn.size.allowances)
            return granted.key in (USD, TOKENS) and could_fit
        return granted.is_last or granted.output < min(self._turn.most_output, ROOMY_OUTPUT_IN_COMPANY)

    def bounds(self, grant: Grant) -> tuple[int, int]:
        """Of the input and of the output."""
        results = TOKENS_PER_SEARCH * grant.searches
        return self._input_bound + results, grant.output * self._turn.wire.alternatives

    def entries(self, grant: Grant) -> list[Entry]:
        """That of the model's tokens, then that of the searches."""
        turn = self._turn
        role = (
            "auxiliary" if turn.is_compaction or turn.hints.purpose is Purpose.AUXILIARY else turn.wire.role
        )
        tokens = [] if turn.wire.searches_only else [self._estimator.reservation(role, *self.bounds(grant))]
        return tokens + ([self._searches.reservation(grant.searches)] if grant.searches or not tokens else [])

    def _with_all_that_fits(self, budget: Budget, grant: Grant) -> Grant | Gauge:
        blocker = self._blocker(budget, replace(grant, output=self._least_output))
        return blocker or replace(grant, output=self._output_within(budget, grant))

    def _affordable_searches(self, budget: Budget) -> int:
        """Beyond the first, they may take only a share of the money."""

        def is_too_many(searches: int) -> bool:
            within = budget if searches == 1 else _part_of(budget, _SHARE)
            return self._blocker(within, Grant(self._least_output, searches)) is not None

        return bisect_left(range(1, self._searches.wanted + 1), True, key=is_too_many)

    def _blocker(self, budget: Budget, grant: Grant) -> Gauge | None:
        return budget.after(OVERTIME).blocker(demand_of(self.entries(grant)))

    def _output_within(self, budget: Budget, grant: Grant) -> int:
        searching = self._searches.reservation(grant.searches).demand
        replies = self._turn.wire.alternatives
        left = budget.after({**searching, **OVERTIME})
        return (
            self._estimator.affordable_output(left, self.bounds(grant)[0], self._turn.most_output * replies)
            // replies
        )


def _part_of(budget: Budget, share: float) -> Budget:
    """With only that share of the money and the tokens that are left."""
    gauges = (
        gauge._replace(used=gauge.limit - int(gauge.remaining * share))
        if gauge.key in (USD, TOKENS)
        else gauge
        for gauge in budget.gauges
    )
    return Budget(tuple(gauges))
