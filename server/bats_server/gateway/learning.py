"""Updates a model's endpoint and a conversation's history with what a finished request has shown."""

from typing import NamedTuple

from bats_server.gateway.decide import Admit
from bats_server.gateway.request import Findings, parts_of_text
from bats_server.gateway.settlement import reached_the_cap
from bats_server.gateway.state import SessionStats, StoredReply
from bats_server.models.outcome import CapLimit, Interrupted, RequestOutcome, Served
from bats_server.pricing.reported_usage import dearer_variant


class ReplySummary(NamedTuple):
    """A reply's id, the tools that it called, and how many of its calls were dropped."""

    id: str
    tools_called: list[str]
    calls_dropped: int


def learn(
    stats: SessionStats, findings: Findings, admit: Admit, outcome: RequestOutcome, reply: ReplySummary
) -> None:
    if not isinstance(outcome, Served | Interrupted):
        return
    _update_endpoint(findings, admit, outcome)
    _update_history(stats, admit, outcome, reply)
    if isinstance(outcome, Served):
        _remember_reply(stats, admit, outcome, reply)


def _update_endpoint(findings: Findings, admit: Admit, outcome: Served | Interrupted) -> None:
    """Keep what made the request succeed. A cap that was too high only for one prompt is not kept."""
    reservations = admit.reservations
    endpoint, too_high = reservations.endpoint, findings.cap_too_high
    endpoint.rejected |= findings.rejected
    if too_high and too_high.limit is CapLimit.MODEL:
        endpoint.max_output_tokens = too_high.lower_cap
    elif too_high and too_high.limit is CapLimit.RATE_LIMIT:
        endpoint.usual_cap = too_high.lower_cap
    elif admit.grant.output == endpoint.usual_cap and reached_the_cap(admit, outcome):
        endpoint.usual_cap = min(2 * endpoint.usual_cap, endpoint.max_output_tokens)
    if isinstance(outcome, Served) and outcome.reported.usage:
        # A dearer price is learnt as an overrun, but only from a request that has no allowance.
        has_learnt_the_price = not reservations.allowances(admit.grant)
        endpoint.has_shown_its_tier |= has_learnt_the_price or not dearer_variant(outcome.reported.variant)


def _update_history(
    stats: SessionStats, admit: Admit, outcome: Served | Interrupted, reply: ReplySummary
) -> None:
    request, reported, usage = admit.reservations.request, outcome.reported, outcome.reported.usage
    # What the provider's own tools found is counted as input too, and says nothing of the request.
    is_padded = request.wire.searches_made(reported) or reported.iterations
    has_a_count = usage is not None and usage.whole_input and not is_padded
    if usage and has_a_count:
        note = parts_of_text([admit.note.text] if admit.note else [])
        stats.inputs[request.wire.model].remember(request.parts | note, usage.whole_input)
    if not request.is_agent_step:
        return
    history = stats.histories[request.conversation_id] = stats.history_of(request.conversation_id)
    lowered = admit.thinking_budget if admit.thinking_budget != request.thinking_budget else 0
    if usage and has_a_count:
        is_changed = lowered != history.thinking_budget
        history.record_input(admit.prompt, usage, changed_the_prefix=is_changed, is_last=admit.grant.is_last)
    history.thinking_budget = 0 if admit.grant.is_last else lowered
    if isinstance(outcome, Served):
        history.dropped_calls = reply.calls_dropped
        if usage and not admit.grant.is_last:
            history.record_reply(usage.output, len(reply.tools_called) + reply.calls_dropped)


def _remember_reply(stats: SessionStats, admit: Admit, outcome: Served, reply: ReplySummary) -> None:
    """Remember the reply, so that a later request that follows on from it can be sized and placed."""
    request, usage = admit.reservations.request, outcome.reported.usage
    wire, last_note = request.wire, next(filter(None, (admit.note, *reversed(request.earlier_notes))), None)
    stored = StoredReply(
        request.conversation_id,
        admit.prompt.model_turns + 1,
        last_note,
        wire.dropped_calls,
        request.tools,
        reply.tools_called,
    )
    stats.endings[request.agent, request.conversation.ending] = None
    for name in filter(None, (reply.id, wire.stored_conversation)):
        stats.replies[name] = stored
    if usage and usage.whole_input and reply.id:
        stats.stored_tokens[reply.id] = usage.total
        for item in wire.reasoning_written:
            stats.stored_tokens[item] = usage.output
