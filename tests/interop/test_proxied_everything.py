"""@modelcontextprotocol/server-everything, asked directly and through the proxy."""

import re
from contextlib import AsyncExitStack

import anyio
import pytest
from mcp import Client, StdioServerParameters
from mcp_types import ElicitResult, PromptReference, ResourceUpdatedNotification

from tests.interop.tools import everything
from tests.support import BLOCK, spawn, text, used

CALLS = {
    "echo": {"message": "héllo"},
    "get-sum": {"a": "not a number"},
    "get-tiny-image": {},
    "get-annotated-message": {"messageType": "error", "includeImage": True},
    "get-resource-links": {"count": 2},
    "get-structured-content": {"location": "Chicago"},
    "trigger-long-running-operation": {"duration": 0.2, "steps": 2},
    "trigger-elicitation-request": {},
}


def plain(result):
    """Without what the proxy is meant to add, and what differs between protocol eras."""
    fields = result.model_dump(exclude={"meta", "result_type", "ttl_ms", "cache_scope"})
    for block in fields.get("content", ()):
        if "text" in block:
            block["text"] = re.sub(r"(\n\n)?<budget>.*", "", block["text"], flags=re.S)
    fields["content"] = [block for block in fields.get("content", ()) if block.get("text") != ""]
    for tool in fields.get("tools", ()):
        del tool["execution"]
    schemas = [tool["output_schema"] or {} for tool in fields.get("tools", ())]
    for holder in (
        fields.get("structured_content") or {},
        *(schema.get("properties", {}) for schema in schemas),
    ):
        holder.pop("bats_budget", None)
    return fields


async def survey(client, calls):
    progress = []

    async def on_progress(done, total, _):
        progress.append((done, total))

    resources = await client.list_resources()
    results = [await client.call_tool(*call, progress_callback=on_progress) for call in calls]
    others = [
        await client.list_tools(),
        await client.list_prompts(),
        await client.list_resource_templates(),
        await client.get_prompt("args-prompt", {"city": "Kiel"}),
        await client.read_resource(resources.resources[0].uri),
        await client.complete(
            PromptReference(name="completable-prompt"), {"name": "department", "value": "E"}
        ),
    ]
    return results, [*map(plain, (resources, *results, *others)), progress[:1]]


@pytest.mark.parametrize("mode", ["auto", "legacy"])
@pytest.mark.parametrize("elicits", [True, False])
async def test_proxied_results_equal_direct_ones(mode, elicits):
    async def accept(*_):
        return ElicitResult(action="accept", content={"name": "pilot"})

    command, options = everything(), {"elicitation_callback": accept} if elicits else {}
    calls = list(CALLS.items())[: None if elicits else -1]
    async with Client(StdioServerParameters(command=command[0], args=command[1:]), **options) as client:
        _, direct = await survey(client, calls)
    async with spawn("proxy", "--", *command, mode=mode, **options) as client:
        results, proxied = await survey(client, calls)
    assert proxied == direct and direct[-1] == [(1, 2)]
    assert all(BLOCK.search(text(result)) for result in results) and used(results[-1], "total") == len(calls)


@pytest.mark.filterwarnings("ignore::mcp.shared.exceptions.MCPDeprecationWarning")
@pytest.mark.parametrize("mode", ["auto", "legacy"])
async def test_updates_to_a_resource_reach_its_subscriber(mode):
    updated = anyio.Event()

    async def on_message(message):
        if isinstance(message, ResourceUpdatedNotification):
            updated.set()

    async with AsyncExitStack() as stack:
        client = await stack.enter_async_context(
            spawn("proxy", "--", *everything(), mode=mode, message_handler=on_message)
        )
        uri = (await client.list_resources()).resources[0].uri
        await (
            client.subscribe_resource(uri)
            if mode == "legacy"
            else stack.enter_async_context(client.listen(resource_subscriptions=[uri]))
        )
        await client.call_tool("toggle-subscriber-updates")
        with anyio.move_on_after(30):
            await updated.wait()
    assert updated.is_set()
