"""Gemini's Interactions."""

from collections.abc import Container, Iterator, Mapping

from bats_policies.loose_json import Json, object_in
from bats_server.gateway.wires.gemini import NOTE_FIELD
from bats_server.gateway.wires.json_access import (
    count_in,
    kind_of,
    objects,
    split_at_last,
    string_bytes,
    text_of,
)
from bats_server.gateway.wires.vocabulary import (
    DOCUMENT,
    IMAGE,
    Vocabulary,
)
from bats_server.gateway.wires.wire import (
    FILE_SEARCH_TOKENS,
    LOW_EFFORTS,
    NOT_RUN,
    URL_CONTEXT_TOKENS,
    AnsweredCall,
    Calls,
    ConversationStep,
    Placement,
    Tools,
    Wire,
)
from bats_server.pricing.quirks import Quirks, quirks_of
from bats_server.pricing.reported_usage import ReportedUsage

_SEARCH = "google_search"
_OWN = ("function", "computer_use", "tool_search")
_HOSTED_INPUT = {"url_context": URL_CONTEXT_TOKENS, "file_search": FILE_SEARCH_TOKENS}
_CONTENT = ("text", "image", "audio", "document", "video")
_CONFIG = "generation_config"


class Interactions(Wire):
    """A request to `/interactions`."""

    vocabulary = Vocabulary(
        part_kinds={"image": IMAGE, "document": DOCUMENT, "audio": DOCUMENT, "video": DOCUMENT},
        data_fields=("arguments", "parameters"),
        reply_fields=("interaction",),
        is_last_event=lambda event: event.get("event_type") == "interaction.completed",
    )
    takes_a_cap = True

    def __init__(self, body: Json, path: str) -> None:
        super().__init__(body, path)
        self._cut_at: int | None = None
        self._queries: set[str] = set()

    @property
    def model(self) -> str:
        return super().model.removeprefix("models/")

    @property
    def continues(self) -> str:
        return str(self.body.get("previous_interaction_id") or "")

    def validation_error(self) -> str:
        if self.body.get("background") and not self.body.get("stream"):
            return "an interaction in the background does not say what it used; leave `background` out"
        return ""

    def steps(self) -> Iterator[ConversationStep]:
        if self._is_bare_content:
            yield ConversationStep("user", text_of(self.body.get("input")), self.body)
            return
        for item in self._items:
            if kind_of(item) == "function_result":
                yield ConversationStep("tool", str(item.get("call_id")), item)
            elif kind_of(item) == "user_input" or item.get("role") == "user":
                yield ConversationStep("user", text_of(item.get("content")), item)
            elif _is_the_models(item):
                yield ConversationStep("model")

    def add_note(self, step: ConversationStep, text: str, placement: Placement) -> None:
        """Put the note inside a result, since an input of the user's beside it would start a new turn."""
        holder = step.holder or {}
        field = "input" if holder is self.body else "result" if step.by == "tool" else "content"
        given = holder.get(field)
        if step.by == "tool" and isinstance(given, dict):
            holder[field] = {**given, NOTE_FIELD: text}
        elif step.by == "tool" and not isinstance(given, list):
            holder[field] = f"{given}\n\n{text}"
        else:
            holder[field] = [*_as_content(given), {"type": "text", "text": text}]

    def answer_dropped_calls(self, dropped: Mapping[str, str]) -> None:
        results = [
            {"type": "function_result", "call_id": call, "name": name, "result": NOT_RUN, "is_error": True}
            for call, name in dropped.items()
        ]
        words = [{"type": "user_input", "content": _as_content(self.body.get("input"))}]
        self.body["input"] = [*results, *(words if self._is_bare_content else self._items)]

    def new_results(self) -> list[AnsweredCall]:
        _, later = split_at_last(self._items, _is_the_models)
        calls = {str(item.get("id")): item for item in self._items if kind_of(item) == "function_call"}
        results = (item for item in later if kind_of(item) == "function_result")
        paired = ((calls.get(str(result.get("call_id")), {}), result) for result in results)
        return [
            AnsweredCall(call.get("name") or result.get("name"), call.get("arguments"), result)
            for call, result in paired
        ]

    def instructions(self) -> object:
        return self.body.get("system_instruction")

    def tools(self) -> Tools:
        offered, choice = objects(self.body.get("tools")), self._config.get("tool_choice")
        mode = object_in(choice, "allowed_tools").get("mode") if isinstance(choice, dict) else choice
        hosted = [kind for kind in map(kind_of, offered) if kind not in (*_OWN, _SEARCH)]
        return Tools(
            has_own=any(kind_of(tool) in _OWN for tool in offered) and mode != "none",
            is_forced=mode == "any",
            can_search=any(kind_of(tool) == _SEARCH for tool in offered),
            others_hosted=tuple(hosted),
            hosted_input=sum(_HOSTED_INPUT.get(kind, 0) for kind in hosted),
            names=tuple(str(tool.get("name")) for tool in offered if kind_of(tool) == "function"),
        )

    def called_tools(self) -> set[str]:
        return {str(item.get("name")) for item in self._items if kind_of(item).startswith("function_")}

    @property
    def asked_max_tokens(self) -> int | None:
        return count_in(self._config, "max_output_tokens")

    def cap_output(self, tokens: int, quirks: Quirks, rejected: Container[str]) -> str:
        self.body[_CONFIG] = {**self._config, "max_output_tokens": tokens}
        return "max_output_tokens"

    def lower_effort(self) -> bool:
        if self._config.get("thinking_level") in (None, *LOW_EFFORTS):
            return False
        self._config["thinking_level"] = "low"
        return True

    def remove_hosted_tools(self) -> None:
        if "tools" in self.body:
            self.body["tools"] = [tool for tool in objects(self.body["tools"]) if kind_of(tool) in _OWN]

    def switch_tools_off(self) -> None:
        self.body[_CONFIG] = {**self._config, "tool_choice": "none"}

    def force_tool(self, name: str) -> None:
        self.body[_CONFIG] = {
            **self._config,
            "tool_choice": {"allowed_tools": {"mode": "any", "tools": [name]}},
        }

    async def filter_tool_calls(self, event: Json, calls: Calls) -> Json | None:
        """End the reply at its first dropped call, since clients expect no gap in the numbers of steps."""
        if interaction := object_in(event, "interaction"):
            filtered = await self._filter_steps(interaction, calls)
            return event if filtered is interaction else {**event, "interaction": filtered}
        if isinstance(index := event.get("index"), int):
            self._count_queries(object_in(event, "delta"))
            if not await self._admits(object_in(event, "step"), calls) and self._cut_at is None:
                self._cut_at = index
            return None if self._cut_at is not None and index >= self._cut_at else event
        return await self._filter_steps(event, calls)

    async def _filter_steps(self, interaction: Json, calls: Calls) -> Json:
        steps = objects(interaction.get("steps"))
        admitted = [await self._admits(step, calls) for step in steps]
        changes: Json = {} if all(admitted) else {"steps": steps[: admitted.index(False)]}
        if calls.dropped and not calls.calls_allowed and interaction.get("status") == "requires_action":
            changes["status"] = "completed"
        return {**interaction, **changes} if changes else interaction

    async def _admits(self, step: Json, calls: Calls) -> bool:
        self._count_queries(step)
        call, name = str(step.get("id")), str(step.get("name"))
        if kind_of(step) != "function_call" or await calls.admit(call, name):
            return True
        self.dropped_calls[call] = name
        return False

    def _count_queries(self, step: Json) -> None:
        queries = object_in(step, "arguments").get("queries")
        if kind_of(step) == "google_search_call" and isinstance(queries, list):
            self._queries.update(map(str, filter(None, queries)))

    def searches_made(self, reported: ReportedUsage) -> int:
        counts = objects(object_in(dict(reported.as_given), "usage").get("grounding_tool_count"))
        stated = sum(count_in(each, "count") or 0 for each in counts if kind_of(each) == _SEARCH)
        made = stated or len(self._queries)
        return min(made, 1) if quirks_of("gemini", "", self.model).bills_searches_together else made

    def output_bytes(self, event: Json) -> int:
        return 1 if "step" in event else string_bytes(object_in(event, "delta"), "text", "arguments")

    @property
    def _config(self) -> Json:
        return object_in(self.body, _CONFIG)

    @property
    def _items(self) -> list[Json]:
        return objects(self.body.get("input"))

    @property
    def _is_bare_content(self) -> bool:
        """Tell whether the input is one message of the user's, and not a list of steps."""
        return all(kind_of(item) in _CONTENT for item in self._items)


def _as_content(given: object) -> list[Json]:
    return [{"type": "text", "text": given}] if isinstance(given, str) else objects(given)


def _is_the_models(item: Json) -> bool:
    return kind_of(item) in ("model_output", "function_call") or item.get("role") == "model"
