"""OpenAI's Responses."""

from collections.abc import Container, Iterator, Mapping
from functools import cached_property

from bats_policies.loose_json import Json, object_in
from bats_server.gateway.wires.json_access import (
    count_in,
    kind_of,
    objects,
    split_at_last,
    string_bytes,
    text_of,
)
from bats_server.gateway.wires.openai_choice import forces_a_call
from bats_server.gateway.wires.vocabulary import (
    DOCUMENT,
    IMAGE,
    STORED,
    Vocabulary,
)
from bats_server.gateway.wires.wire import (
    FILE_SEARCH_TOKENS,
    LOW_EFFORTS,
    NOT_RUN,
    AnsweredCall,
    Calls,
    ConversationStep,
    Count,
    Placement,
    Tools,
    Wire,
)
from bats_server.pricing.quirks import Quirks
from bats_server.pricing.reported_usage import FILE_SEARCHES, ReportedUsage

_OPERATORS = ("system", "developer")
_SEARCH = "web_search"
_HOSTED = (_SEARCH, "file_search", "code_interpreter", "image_generation", "mcp")
_OWN_CALLS = (
    "function_call",
    "custom_tool_call",
    "computer_call",
    "local_shell_call",
    "shell_call",
    "apply_patch_call",
)
_COUNTED = (
    "model",
    "input",
    "instructions",
    "tools",
    "tool_choice",
    "text",
    "reasoning",
    "previous_response_id",
    "conversation",
)
_LAST_EVENTS = ("response.completed", "response.incomplete", "response.failed")


def _find_error(event: Json) -> object:
    error = object_in(event, "response").get("error")
    return error or (event if event.get("type") == "response.failed" else None)


class Responses(Wire):
    """A request to `/responses`."""

    vocabulary = Vocabulary(
        part_kinds={
            **dict.fromkeys(("input_image", "computer_screenshot"), IMAGE),
            **dict.fromkeys(("input_file", "input_audio", "input_video"), DOCUMENT),
            "item_reference": STORED,
        },
        data_fields=("arguments", "parameters"),
        stored_context_fields=("conversation", "prompt"),
        reply_fields=("response",),
        is_last_event=lambda event: event.get("type") in _LAST_EVENTS,
        find_error=_find_error,
    )
    takes_a_cap = True

    def __init__(self, body: Json, path: str) -> None:
        super().__init__(body, path)
        self._cut_at: int | None = None
        self._dropped_items: set[str] = set()
        self._searches: set[str] = set()
        self._file_searches: set[str] = set()

    @property
    def is_compaction(self) -> bool:
        return any(kind_of(item) == "compaction_trigger" for item in self._items[-1:])

    @property
    def continues(self) -> str:
        return str(self.body.get("previous_response_id") or "")

    @property
    def stored_conversation(self) -> str:
        return str(object_in(self.body, "conversation").get("id") or self.body.get("conversation") or "")

    def restored_reasoning(self) -> list[str]:
        thoughts = (item for item in self._items if item.get("type") == "reasoning")
        return [str(item["id"]) for item in thoughts if item.get("id") and not item.get("encrypted_content")]

    def validation_error(self) -> str:
        if self.body.get("background") and not self.body.get("stream"):
            return (
                "a response in the background does not say what it used; stream it, or leave `background` out"
            )
        return ""

    def steps(self) -> Iterator[ConversationStep]:
        if isinstance(words := self.body.get("input"), str):
            yield ConversationStep("user", words, self.body)
        for position, item in enumerate(self._items):
            if kind_of(item).endswith("_output"):
                yield ConversationStep("tool", str(item.get("call_id") or item.get("id")), item, position)
            elif item.get("role") == "user":
                yield ConversationStep("user", text_of(item.get("content")), item, position)
            elif _is_the_models(item):
                yield ConversationStep("model")

    def add_note(self, step: ConversationStep, text: str, placement: Placement) -> None:
        """Add the note as the developer's, since a user's message would make the model lose its reasoning."""
        note = {"type": "message", "role": "developer", "content": [{"type": "input_text", "text": text}]}
        self._input_as_a_list().insert(step.position + 1, note)

    def answer_dropped_calls(self, dropped: Mapping[str, str]) -> None:
        self._input_as_a_list()[:0] = [_not_run(call, kind) for call, kind in dropped.items()]

    def new_results(self) -> list[AnsweredCall]:
        _, later = split_at_last(self._items, _is_the_models)
        calls = {str(item.get("call_id")): item for item in self._items if kind_of(item).endswith("_call")}
        results = (item for item in later if kind_of(item).endswith("_output"))
        paired = ((calls.get(str(result.get("call_id")), {}), result) for result in results)
        return [
            AnsweredCall(
                call.get("name") or call.get("type"), call.get("arguments", call.get("action")), result
            )
            for call, result in paired
        ]

    def instructions(self) -> object:
        opening = (text_of(item.get("content")) for item in self._items[:2] if item.get("role") in _OPERATORS)
        return [self.body.get("instructions"), *opening]

    def tools(self) -> Tools:
        kinds, choice = [*map(kind_of, self._offered)], self.body.get("tool_choice") or "auto"
        if choice == "none":
            return Tools()
        return Tools(
            has_own=any(not kind.startswith(_HOSTED) for kind in kinds),
            is_forced=forces_a_call(choice),
            can_search=any(kind.startswith(_SEARCH) for kind in kinds),
            max_searches=count_in(self.body, "max_tool_calls"),
            others_hosted=tuple(k for k in kinds if k.startswith(_HOSTED) and not k.startswith(_SEARCH)),
            names=tuple(str(tool.get("name")) for tool in self._offered if kind_of(tool) == "function"),
            hosted_input=FILE_SEARCH_TOKENS if "file_search" in kinds else 0,
        )

    def called_tools(self) -> set[str]:
        return {str(item.get("name")) for item in self._items if kind_of(item) == "function_call"}

    def count(self) -> Count:
        counted = {name: self.body[name] for name in _COUNTED if name in self.body}
        return Count(f"{self.path.removesuffix('/compact')}/input_tokens", counted, "input_tokens")

    @property
    def asked_max_tokens(self) -> int | None:
        return count_in(self.body, "max_output_tokens")

    def cap_output(self, tokens: int, quirks: Quirks, rejected: Container[str]) -> str:
        self.body["max_output_tokens"] = tokens
        return "max_output_tokens"

    def lower_effort(self) -> bool:
        reasoning = object_in(self.body, "reasoning")
        if reasoning.get("effort") in (None, *LOW_EFFORTS):
            return False
        reasoning["effort"] = "low"
        return True

    def can_limit_searches(self, searches: int) -> bool:
        leaves_the_choice_open = self.body.get("tool_choice") in (None, "auto")
        return self.takes_a_cap and (searches > 0 or (self.tools().has_own and leaves_the_choice_open))

    def limit_searches(self, searches: int) -> None:
        if searches:
            self.body["max_tool_calls"] = searches
            return
        others = (tool for tool in self._offered if not kind_of(tool).startswith(_SEARCH))
        allowed = [
            {key: tool[key] for key in ("type", "name", "server_label") if key in tool} for tool in others
        ]
        self.body["tool_choice"] = {"type": "allowed_tools", "mode": "auto", "tools": allowed}

    def switch_tools_off(self) -> None:
        self.body["tool_choice"] = "none"

    def force_tool(self, name: str) -> None:
        self.body["tool_choice"] = {"type": "function", "name": name}

    async def filter_tool_calls(self, event: Json, calls: Calls) -> Json | None:
        """End the reply at its first dropped call, since clients expect no gap in the numbers of items."""
        if response := object_in(event, "response"):
            filtered = await self._filter_output(response, calls)
            return event if filtered is response else {**event, "response": filtered}
        index, item = event.get("output_index"), object_in(event, "item")
        if item and not await self._admits(item, calls):
            self._dropped_items.add(str(item.get("id")))
            self._cut_at = index if self._cut_at is None and isinstance(index, int) else self._cut_at
            return None
        is_past_the_cut = self._cut_at is not None and isinstance(index, int) and index >= self._cut_at
        if is_past_the_cut or str(event.get("item_id", "")) in self._dropped_items:
            return None
        return await self._filter_output(event, calls)

    async def _filter_output(self, response: Json, calls: Calls) -> Json:
        items = objects(response.get("output"))
        admitted = [await self._admits(item, calls) for item in items]
        return response if all(admitted) else {**response, "output": items[: admitted.index(False)]}

    async def _admits(self, item: Json, calls: Calls) -> bool:
        is_a_search = kind_of(item) == "web_search_call" and item.get("status") in (None, "completed")
        # Opening a page and finding in it are free.
        if is_a_search and kind_of(object_in(item, "action")) in ("", "search"):
            self._searches.add(str(item.get("id")))
        if kind_of(item) == "file_search_call":
            self._file_searches.add(str(item.get("id")))
        if kind_of(item) == "reasoning":
            self.reasoning_written.add(str(item.get("id")))
        if kind_of(item) not in _OWN_CALLS or await calls.admit(str(item.get("call_id")), item.get("name")):
            return True
        self.dropped_calls[str(item.get("call_id"))] = kind_of(item)
        return False

    def searches_made(self, reported: ReportedUsage) -> int:
        return len(self._searches)

    def other_fees(self) -> dict[str, int]:
        return {FILE_SEARCHES: len(self._file_searches)} if self._file_searches else {}

    def output_bytes(self, event: Json) -> int:
        return 1 if "item" in event else string_bytes(event, "delta")

    @cached_property
    def _items(self) -> list[Json]:
        return objects(self.body.get("input"))

    @property
    def _offered(self) -> list[Json]:
        added = (item for item in self._items if kind_of(item) == "additional_tools")
        return [tool for holder in (self.body, *added) for tool in objects(holder.get("tools"))]

    def _input_as_a_list(self) -> list[Json]:
        if isinstance(words := self.body.get("input"), str):
            self._items.append({"role": "user", "content": words})
        self.body["input"] = self._items
        return self._items


class Compaction(Responses):
    """A request to `/responses/compact`, which takes no output cap."""

    takes_a_cap = False

    @property
    def is_compaction(self) -> bool:
        return True

    async def filter_tool_calls(self, event: Json, calls: Calls) -> Json | None:
        """Pass everything on, since any calls in its output are old ones."""
        return event


def _not_run(call_id: str, kind: str) -> Json:
    result: Json = {"type": f"{kind}_output", "call_id": call_id, "output": NOT_RUN}
    if kind == "shell_call":
        result["output"] = [{"stdout": "", "stderr": NOT_RUN, "outcome": {"type": "exit", "exit_code": 1}}]
    return result | ({"status": "failed"} if kind == "apply_patch_call" else {})


def _is_the_models(item: Json) -> bool:
    return item.get("role") == "assistant" or kind_of(item).endswith("_call")
