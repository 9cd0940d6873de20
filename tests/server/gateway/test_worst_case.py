"""Each term of a request's worst case, against a provider that bills all that it may."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor

from tests.fakes.loopback import Response
from tests.fakes.provider import INPUT_NANOS, OUTPUT_NANOS
from tests.server.gateway.support import HELLO, TOOL, gateway, post
from tests.support import costs, logged


def billing(input_tokens, **reply):
    """Answers a request by using up its output cap."""

    def answer(request):
        cap = request.json.get("max_output_tokens") or request.json["max_tokens"]
        return {"usage": {"input_tokens": input_tokens, "output_tokens": cap}, **reply}

    return answer


def test_the_stored_context_of_an_earlier_response_is_reserved_for(provider):
    provider.counts = False
    with gateway("usd=1") as url:
        provider.queue = [{"id": "resp_1", "usage": {"input_tokens": 10, "output_tokens": 20_000}}]
        post(url, "responses", stream=False, service_tier="default")
        provider.routes["/v1/responses"] = billing(20_020)
        post(url, "responses", stream=False, previous_response_id="resp_1")
    assert logged()[-1].usage.input == 20_020 and costs()["usd"]["total"] <= 1


def test_a_long_prompt_is_reserved_at_the_price_of_its_own_tier(provider):
    provider.counts = False
    provider.routes["/v1/responses"] = billing(300_000)
    with gateway("usd=2", model_prices="other=1/1") as url:
        post(url, "responses", model="gpt-5.4", input="x" * 300_000, stream=False)
    assert 1.9 < costs()["usd"]["total"] <= 2


def test_a_providers_count_gets_a_margin(provider):
    provider.queue = [{"input_tokens": 15_000}, billing(15_250)]
    with gateway("usd=0.10") as url:
        post(url, messages=[{"role": "user", "content": "word " * 12_000}], stream=False)
    [entry] = logged()
    assert entry.cost == 15_250 * INPUT_NANOS + entry.usage.output * OUTPUT_NANOS <= 0.1e9


def test_our_own_note_is_reserved_for(provider):
    messages = [
        *HELLO,
        {"role": "assistant", "content": [{"type": "tool_use", "id": "1", "name": "work", "input": {}}]},
        {"role": "user", "content": [{"type": "tool_result", "tool_use_id": "1", "content": "Done."}]},
    ]
    provider.routes["*"] = Response("It timed out, so the reservation stays to be seen.", 504)
    for purpose in ("auxiliary", "main"):
        with gateway("usd=20") as url:
            post(url, headers={"x-claude-code-request-class": purpose}, messages=messages, tools=[TOOL])
    untold, told = (len(request.body) for request in provider.requests)
    bound_untold, bound_told = (entry.detail["input_bound"] for entry in logged())
    assert bound_told - bound_untold >= told - untold > 500


def test_requests_that_overrun_together_teach_one_margin_which_a_refusal_names(provider):
    all_are_here = threading.Barrier(4, timeout=30)

    def padded(request):
        all_are_here.wait()
        return {"usage": {"input_tokens": 20_000, "output_tokens": 1}}

    provider.queue = [padded] * 4
    with gateway() as url, ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: post(url, stream=False, max_tokens=10), range(4)))
    with gateway("usd=0.15", session="later") as url:
        refusal = post(url).text
    needed = float(re.search(r"input alone may take \$(\d+\.\d+)", refusal)[1])
    assert 0.19 < needed < 0.21 and "delete overruns-v1.db" in refusal
