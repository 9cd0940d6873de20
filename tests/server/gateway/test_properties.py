"""What holds for every request, tested without a server."""

from contextlib import suppress

import anyio
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from bats_policies.budget import Budget, gauges_of
from bats_server.gateway.decide import Admit, Situation, decide
from bats_server.gateway.hints import read_hints
from bats_server.gateway.notes import Conversation, EarlierNotes
from bats_server.gateway.request import Findings, ModelRequest
from bats_server.gateway.rewrite import rewrite
from bats_server.gateway.settlement import to_reserve
from bats_server.gateway.state import ModelEndpoint, SessionStats
from bats_server.gateway.stream_events import StreamUsage
from bats_server.gateway.vendors import all_wires
from bats_server.gateway.wires.json_access import encode
from bats_server.gateway.wires.messages import Messages
from bats_server.gateway.wires.wire import Placement
from bats_server.ledger.entries import demand_of
from bats_server.ledger.holdbacks import Holder, StoredHoldback
from bats_server.ledger.in_flight import BudgetSnapshot
from bats_server.ledger.sessions import Caller
from bats_server.pricing.model_pricing import PricingOptions
from bats_server.pricing.reported_usage import ReportedUsage, read_usage
from bats_server.settings import load_settings
from bats_server.storage.clock import wall_clock
from tests.fakes.provider import INPUT_NANOS, OUTPUT_NANOS
from tests.server.gateway.support import MODEL_PRICES, PLAIN_REQUESTS, TOOL
from tests.support import the_ledger

SEARCH_TOOL = {"type": "web_search_20250305", "name": "web_search"}


def about(*sizes):
    """Left to itself, Hypothesis draws mostly amounts that are too small for any request."""
    return st.sampled_from(sizes).flatmap(lambda size: st.integers(size, 4 * size))


DOLLARS, TOKENS = about(10**9, 2 * 10**8, 5 * 10**7, 10**7), about(200_000, 40_000, 8_000)
LIMITS = st.fixed_dictionaries({"usd": DOLLARS}, optional={"tokens": TOKENS, "search": st.integers(0, 12)})
SMALL_AMOUNTS = st.fixed_dictionaries({"usd": about(10**6, 3 * 10**7), "tokens": about(100, 5_000)})
HOLDBACKS = st.lists(st.tuples(st.integers(0, 1), SMALL_AMOUNTS, st.sampled_from(Holder)), max_size=3)


def request_of(body, purpose, stats):
    wire = Messages(body, "/v1/messages")
    hints = read_hints({"x-claude-code-request-class": purpose} if purpose else {}, has_own_login=True)
    conversation = Conversation.of(wire.steps(), wire.continues)
    return ModelRequest.of(wire, hints, conversation, EarlierNotes.choose(conversation, [], 1), stats)


def test_no_admitted_request_can_pass_a_limit():
    """The body that would be sent is billed at a token a byte, with all the output that it asks for."""
    config, now, admitted = load_settings({"model_prices": MODEL_PRICES}), wall_clock(), []
    plain = PLAIN_REQUESTS["messages"][1]
    endpoint = ModelEndpoint.of("anthropic", "", plain["model"], PricingOptions(), config)
    with the_ledger() as ledger:
        session = ledger.resolve(Caller(config.local_account))[0]

    @settings(max_examples=400)
    @given(
        limits=LIMITS,
        daily=DOLLARS,
        in_flight=st.just({}) | SMALL_AMOUNTS,
        holdbacks=HOLDBACKS,
        purpose=st.sampled_from(["", "main", "subagent", "auxiliary", "compaction"]),
        words=about(1, 300, 3000),
        cap=st.sampled_from([100, 2000, 32_000, 128_000]),
        tools=st.sampled_from([[TOOL], [], [SEARCH_TOOL]]),
        calls=st.sampled_from([5, 0]),
        thinks=st.booleans(),
    )
    def check(limits, daily, in_flight, holdbacks, purpose, words, cap, tools, calls, thinks):
        budget = Budget(gauges_of(limits | {"calls": calls}, {}) + gauges_of({"usd": daily}, {}, "daily"))
        others = tuple(
            StoredHoldback(session.id + apart, str(n), *rest) for n, (apart, *rest) in enumerate(holdbacks)
        )
        snapshot, stats = (
            BudgetSnapshot(session, budget.after(in_flight), budget, others),
            SessionStats(session),
        )
        body = plain | {"max_tokens": cap, "messages": [{"role": "user", "content": "word " * words}]}
        body |= {"tools": [dict(tool) for tool in tools]} if tools else {}
        body |= {"thinking": {"type": "enabled", "budget_tokens": cap - 1}} if thinks and cap > 1024 else {}
        request, findings = request_of(body, purpose, stats), Findings(has_asked_for_a_count=True)
        decision = decide(Situation(request, findings, endpoint, stats, snapshot, config, now))
        event(type(decision).__name__)
        if not isinstance(decision, Admit):
            return
        admitted.append(decision)
        rewrite(request, endpoint, findings, decision)
        size, output = len(encode(body["messages"])) + len(encode(body.get("tools"))), body["max_tokens"]
        billed = {"usd": size * INPUT_NANOS + output * OUTPUT_NANOS, "tokens": size + output}
        billed["search"] = body["tools"][0].get("max_uses", 8) if tools == [SEARCH_TOOL] else 0
        reserved = demand_of(to_reserve(decision))
        assert all(amount <= reserved[key] for key, amount in billed.items())
        assert snapshot.with_in_flight.after(decision.leave_free).blocker(reserved) is None
        assert body.get("thinking", {}).get("budget_tokens", 0) < output <= cap

    check()
    assert len(admitted) > 50 and any(each.grant.is_last for each in admitted)


_NAMES = """messages input contents tools tool_choice role content parts type max_tokens n thinking system
    source generationConfig toolConfig functionResponse response stream stream_options caller id fallbacks
    conversation thread reasoning output_config context_management edits budget_tokens commands search_query
    usage usageMetadata choices candidates output item delta index content_block message error tool_calls
    functionCall groundingMetadata input_tokens output_tokens prompt_tokens iterations text""".split()
_WORDS = """user assistant system tool model tool_result tool_use function_call function_call_output image
    reasoning web_search web_fetch_1 advisor_1 none message_delta enabled \ud83d""".split()
_JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(_WORDS),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(_NAMES), inner, max_size=5),
    max_leaves=20,
)
_OBJECTS = st.dictionaries(st.sampled_from(_NAMES), _JUNK, max_size=6)


class NoCalls:
    calls_allowed, dropped = 0, 1

    async def admit(self, call, name):
        return False


@pytest.mark.parametrize("wire_type", all_wires())
def test_no_json_makes_a_wire_reader_raise(wire_type):
    stats, hints = SessionStats(None), read_hints({}, has_own_login=True)

    @settings(max_examples=100)
    @given(_OBJECTS, _OBJECTS, st.sampled_from(Placement))
    def check(body, reply, placement):
        wire = wire_type(body, "/v1beta/models/m:generateContent")
        conversation = Conversation.of(wire.steps(), wire.continues)
        request = ModelRequest.of(wire, hints, conversation, EarlierNotes.choose(conversation, [], 1), stats)
        wire.validation_error(), wire.count(), wire.other_models(), wire.asked_max_tokens, wire.alternatives
        assert isinstance(request.is_agent_step, bool) and request.prompt(0, 0).size >= 0
        for place in reversed(conversation.places):
            wire.add_note(place.step, "A note.", placement)
        with suppress(NotImplementedError):
            wire.answer_dropped_calls({"1": "function_call"})
            wire.lower_effort(), wire.stop_cache_writes(keep_head=False), wire.switch_tools_off()
        encode(wire.body)
        anyio.run(wire.filter_tool_calls, reply, NoCalls())
        stream = StreamUsage()
        stream.add(reply)
        assert wire.output_bytes(reply) >= 0 and wire.searches_made(ReportedUsage()) >= 0
        assert isinstance(stream.so_far, ReportedUsage) and isinstance(read_usage(reply), ReportedUsage)

    check()
