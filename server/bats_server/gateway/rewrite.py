"""Changes an admitted request so that it asks for no more than it was granted, and carries its notes."""

from bats_policies.limits import SEARCH, TOKENS, USD
from bats_server.gateway.decide import Admit
from bats_server.gateway.request import Findings, ModelRequest
from bats_server.gateway.state import ModelEndpoint
from bats_server.gateway.wires.wire import USAGE_OPTION, Placement
from bats_server.ledger.entries import demand_of
from bats_server.models.outcome import Sent
from bats_server.pricing.quirks import CAP_FIELDS

_EFFORT, _SYSTEM_MESSAGE, _TOOL_CHOICE = "effort", "system message", "tool_choice"
_NAMES_IN_ERRORS = {
    _EFFORT: r"effort|thinking_?[lL]evel",
    _SYSTEM_MESSAGE: r"role.{0,40}system|system.{0,40}role",
}
_TOKENS_TO_THINK = 25_000
"""OpenAI advises this many for reasoning and output. A last turn with less is asked to think little."""


def rewrite(request: ModelRequest, endpoint: ModelEndpoint, findings: Findings, admit: Admit) -> Sent:
    """Change the request's body in place, and return what the provider may object to."""
    wire, grant, rejected = request.wire, admit.grant, endpoint.rejected | findings.rejected
    added = _add_notes(request, admit, as_system_messages=_takes_system_messages(endpoint, rejected))
    if request.follows and request.follows.dropped_calls:
        wire.answer_dropped_calls(request.follows.dropped_calls)
    if grant.is_last:
        added += _land(request, admit, rejected)
    elif _has_to_limit_searches(request, admit):
        wire.limit_searches(grant.searches)
    lowers_thinking = admit.thinking_budget != wire.thinking_budget
    if lowers_thinking:
        wire.limit_thinking(admit.thinking_budget)
    if grant.is_last or lowers_thinking or admit.note != request.notes.at_the_end:
        wire.drop_retry_credit()
    if USAGE_OPTION not in rejected and wire.ask_for_usage():
        added.append(USAGE_OPTION)
    added_cap = 0
    if request.takes_a_cap and _is_worth_capping(admit):
        own_fields, added_cap = set(wire.body), 0 if wire.asked_max_tokens else grant.output
        field = wire.cap_output(grant.output, endpoint.quirks, rejected)
        if field in CAP_FIELDS and field not in own_fields and field not in rejected:
            added.append(field)
    return Sent({name: _NAMES_IN_ERRORS.get(name, name) for name in added}, added_cap)


def _land(request: ModelRequest, admit: Admit, rejected: frozenset[str]) -> list[str]:
    """Take away the means to work, keep the means to answer, and return the optional fields that were set."""
    wire, added = request.wire, []
    can_force = wire.can_change_tool_choice and wire.can_force_a_tool and _TOOL_CHOICE not in rejected
    wire.remove_hosted_tools()
    if request.can_switch_tools_off:
        wire.switch_tools_off()
    elif request.answer_tool and can_force:
        wire.force_tool(request.answer_tool)
        added.append(_TOOL_CHOICE)
    elif admit.is_warm:
        return []  # Nothing else changes, so the cache still serves it.
    wire.stop_cache_writes(keep_head=admit.is_warm)
    if admit.grant.output < _TOKENS_TO_THINK and _EFFORT not in rejected and wire.lower_effort():
        added.append(_EFFORT)
    return added


def _takes_system_messages(endpoint: ModelEndpoint, rejected: frozenset[str]) -> bool:
    return endpoint.quirks.takes_system_messages and _SYSTEM_MESSAGE not in rejected


def _add_notes(request: ModelRequest, admit: Admit, *, as_system_messages: bool) -> list[str]:
    """Put the notes in, and return the optional fields that this used."""
    notes, end = list(request.notes.replayed), request.conversation.end
    if admit.note and end:
        notes.append((end, admit.note))
    usual = Placement.SYSTEM_MESSAGE if as_system_messages else Placement.INSIDE_RESULT
    for place, note in reversed(notes):
        request.wire.add_note(place.step, note.text, Placement.TEXT_BLOCK if note.is_text_block else usual)
    return [_SYSTEM_MESSAGE] if notes and as_system_messages else []


def _has_to_limit_searches(request: ModelRequest, admit: Admit) -> bool:
    """Tell whether to set a limit. OpenAI's also counts its other tools, so beside those it has to bind."""
    granted, tools = admit.grant.searches, request.tools
    has_a_limit = admit.budget.remaining(SEARCH) is not None and not tools.others_hosted
    is_held_back = granted < admit.reservations.searches.wanted or has_a_limit
    return tools.can_search and is_held_back and request.can_limit_searches(granted)


def _is_worth_capping(admit: Admit) -> bool:
    """Tell whether any limit counts the reply. A free model under no limit on tokens writes as it likes."""
    demand = demand_of(admit.entries)
    return any(demand[gauge.key] for gauge in admit.budget.gauges if gauge.key in (USD, TOKENS))
