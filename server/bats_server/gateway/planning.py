"""How much of a request a budget allows: its output, its searches, and whether it may still use tools."""

from bisect import bisect_left
from dataclasses import dataclass, replace

from bats_policies.budget import Budget, Gauge
from bats_policies.landing import TurnEstimate, must_land, unwarned_output, working_output
from bats_policies.limits import TOKENS, USD
from bats_server.gateway.hints import Purpose
from bats_server.gateway.reservations import Grant, Reservations
from bats_server.models.metered import LEAST_OUTPUT

# Hosts ask for more output than a whole budget buys. Granting all of it would make every other request wait,
# so beyond this many tokens, a request gets only a share of what is free.
MIN_OUTPUT_GRANT, MIN_CONCURRENT_OUTPUT_GRANT = 32_000, 8_192
_SHARE, _CONCURRENT_SHARE, _AUXILIARY_SHARE = 1 / 2, 1 / 4, 1 / 25
_NEGLIGIBLE_SHARE = 1 / 20
"""Requests in flight that hold less than this of what is left are ignored."""


@dataclass(frozen=True)
class Planner:
    """Works out the largest grant that one request can have under a budget."""

    reservations: Reservations
    estimate: TurnEstimate
    thinking_budget: int
    has_been_warned: bool
    must_finish: bool

    def grant(self, budget: Budget) -> Grant | Gauge:
        """Return what the request may have if it is alone, or the limit that allows it nothing."""
        request, money = self.reservations.request, budget.without_time_limit()
        searches = self._affordable_searches(money)
        can_keep_its_tools = (
            searches > 0 or not self.reservations.searches.wanted or request.can_limit_searches(0)
        )
        if not request.is_agent_step:
            return self._maximise_output(money, Grant(0, searches if can_keep_its_tools else 1))
        working = self._maximise_output(money, Grant(0, searches))
        if (
            isinstance(working, Grant)
            and can_keep_its_tools
            and not self.must_finish
            and (output := self._working_output(budget, working))
        ):
            return replace(working, output=output)
        return self.last_turn(budget)

    def last_turn(self, budget: Budget) -> Grant | Gauge:
        return self._maximise_output(budget.without_time_limit(), Grant(0, is_last=True))

    def share(self, grant: Grant, budget: Budget, free: Budget) -> Grant | None:
        """Return its part of `free`, which is the budget less what is in flight, or None if it must wait."""
        request, money = self.reservations.request, free.without_time_limit()
        others_in_flight = _has_much_in_flight(budget, free)
        is_concurrent = request.is_subagent_or_auxiliary or (others_in_flight and not request.is_main_agent)
        min_grant = MIN_CONCURRENT_OUTPUT_GRANT if is_concurrent else MIN_OUTPUT_GRANT
        least = min(grant.output, max(MIN_CONCURRENT_OUTPUT_GRANT, self.thinking_budget + 1))
        if self.reservations.blocker(money, replace(grant, output=least)):
            return None
        most = min(grant.output, self.reservations.output_within(money, grant))
        if others_in_flight and request.is_agent_step and not grant.is_last:
            most = min(most, self._working_output(free, grant))
        if most < least:
            return None
        may_become_concurrent = is_concurrent or request.hints.purpose is not Purpose.UNSTATED
        share = (
            _AUXILIARY_SHARE
            if request.is_auxiliary
            else _CONCURRENT_SHARE
            if may_become_concurrent
            else _SHARE
        )
        if most > min_grant:
            most = min(
                most, max(least, min_grant, self.reservations.output_within(_part_of(money, share), grant))
            )
        return replace(grant, output=most)

    def _working_output(self, budget: Budget, affordable: Grant) -> int:
        """Return the output cap of a turn with tools, or 0 if this turn has to be the last."""
        estimate = self.estimate
        if not self.has_been_warned and must_land(budget, estimate, affordable.output):
            estimate = estimate.with_a_short_reply()  # The warning is worth a short turn.
        if must_land(budget, estimate, affordable.output):
            return 0
        output_before_a_warning = 0 if self.has_been_warned else unwarned_output(budget, estimate)
        if estimate is self.estimate and output_before_a_warning >= estimate.min_reply_tokens:
            return min(affordable.output, output_before_a_warning)
        return min(affordable.output, working_output(budget, estimate))

    @property
    def least_output(self) -> int:
        return min(LEAST_OUTPUT, self.reservations.max_output)

    def _maximise_output(self, budget: Budget, grant: Grant) -> Grant | Gauge:
        blocker = self.reservations.blocker(budget, replace(grant, output=self.least_output))
        return blocker or replace(grant, output=self.reservations.output_within(budget, grant))

    def _affordable_searches(self, budget: Budget) -> int:
        """Return how many searches fit. Beyond the first, they may take only a share of the money."""

        def is_too_many(searches: int) -> bool:
            within = budget if searches == 1 else _part_of(budget, _SHARE)
            return self.reservations.blocker(within, Grant(self.least_output, searches)) is not None

        return bisect_left(range(1, self.reservations.searches.wanted + 1), True, key=is_too_many)


def _has_much_in_flight(budget: Budget, free: Budget) -> bool:
    """Tell whether the requests in flight hold more than a negligible share of what is left."""
    left = ((budget.remaining(key) or 0, free.remaining(key) or 0) for key in (USD, TOKENS))
    return any(whole - unreserved > _NEGLIGIBLE_SHARE * whole for whole, unreserved in left)


def _part_of(budget: Budget, share: float) -> Budget:
    """Return the budget with only that share of the money and the tokens that are left."""
    gauges = (
        gauge._replace(used=gauge.limit - int(gauge.remaining * share))
        if gauge.key in (USD, TOKENS)
        else gauge
        for gauge in budget.gauges
    )
    return Budget(tuple(gauges))
