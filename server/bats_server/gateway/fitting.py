"""Changes a request so that it asks for no more than it was granted."""

from collections.abc import Sequence

from bats_policies.budget import Budget
from bats_policies.limits import SEARCH, TOKENS, USD
from bats_server.gateway.admission import Admitted
from bats_server.gateway.searches import Searches
from bats_server.gateway.turn import Turn
from bats_server.gateway.wires.wire import USAGE_OPTION
from bats_server.ledger.entries import Entry

AddedFields = dict[str, int]
"""The fields that the agent did not send, each with its tokens if it is an output cap."""


def fit(turn: Turn, admitted: Admitted, searches: Searches, reserved: Sequence[Entry]) -> AddedFields:
    wire, grant = turn.wire, admitted.grant
    if grant.is_last:
        wire.switch_tools_off()
    elif _has_to_limit_searches(turn, admitted, searches):
        wire.limit_searches(grant.searches)
    added: AddedFields = {}
    if turn.takes_a_cap and _is_worth_capping(admitted.budget, reserved):
        added |= _cap_the_output(turn, grant.output)
    if USAGE_OPTION not in turn.offer.rejected and wire.ask_for_usage():
        added[USAGE_OPTION] = 0
    return added


def _has_to_limit_searches(turn: Turn, admitted: Admitted, searches: Searches) -> bool:
    granted = admitted.grant.searches
    is_held_back = granted < searches.wanted or admitted.budget.remaining(SEARCH) is not None
    return turn.tools.can_search and is_held_back and turn.wire.can_limit_searches(granted)


def _is_worth_capping(budget: Budget, reserved: Sequence[Entry]) -> bool:
    """A free model under no limit on tokens can write as much as it likes."""
    limited = {gauge.key for gauge in budget.gauges} & {USD, TOKENS}
    return any(entry.demand.get(key) for entry in reserved for key in limited)


def _cap_the_output(turn: Turn, tokens: int) -> AddedFields:
    wire = turn.wire
    had_a_cap, own_fields = wire.asked_output is not None, set(wire.body)
    field = wire.cap_output(tokens, turn.offer.quirks, turn.offer.rejected)
    if not had_a_cap:
        return {field: tokens}
    is_under_another_name = field in wire.body and field not in own_fields
    return {field: 0} if is_under_another_name else {}
