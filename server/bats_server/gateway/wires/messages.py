"""Anthropic's Messages."""

from collections.abc import Container, Iterator, Mapping
from functools import cached_property

from bats_policies.loose_json import Json, object_in
from bats_server.gateway.wires.json_access import (
    count_in,
    kind_of,
    objects,
    place_of,
    split_at_last,
    string_bytes,
    text_of,
    without_cache_mark,
)
from bats_server.gateway.wires.vocabulary import (
    DEFERRED_TOOL,
    DOCUMENT,
    IMAGE,
    Vocabulary,
)
from bats_server.gateway.wires.wire import (
    LOW_EFFORTS,
    NOT_RUN,
    AnsweredCall,
    Calls,
    ConversationStep,
    Count,
    OtherModel,
    Placement,
    Tools,
    Wire,
)
from bats_server.pricing.quirks import Quirks
from bats_server.pricing.reported_usage import WEB_SEARCHES, ReportedUsage

_SEARCH, _FETCH, _ADVISOR = "web_search_", "web_fetch_", "advisor_"
_HOSTED = (_SEARCH, _FETCH, _ADVISOR, "code_execution_", "mcp_toolset")
# The allowances for a tool that states no limits of its own.
_USUAL_FETCHES, _USUAL_PAGE_TOKENS, _USUAL_ADVICE_TOKENS = 2, 25_000, 8_192
_MODEL_STEP = ConversationStep("model")
_COUNTED = (
    "model",
    "messages",
    "system",
    "tools",
    "tool_choice",
    "thinking",
    "context_management",
    "output_config",
    "mcp_servers",
)


class Messages(Wire):
    """A request to `/v1/messages`."""

    vocabulary = Vocabulary(
        part_kinds={"image": IMAGE, "document": DOCUMENT, "tool_reference": DEFERRED_TOOL},
        text_sources=("text", "content"),
        defined_tool_types=(r"\w+_20\d{6}",),
        data_fields=("input_schema",),
        reply_fields=("message",),
        update_fields=("delta",),
        is_last_event=lambda event: event.get("type") == "message_stop",
    )
    reports_input_first = True

    def __init__(self, body: Json, path: str) -> None:
        super().__init__(body, path)
        only_fills_the_cache = body.get("max_tokens") == 0
        self.writes = self.takes_a_cap = not only_fills_the_cache
        self._cut_at: int | None = None
        self._searches_begun = 0

    @property
    def is_compaction(self) -> bool:
        return bool(self.body.get("compaction"))

    @property
    def continues(self) -> str:
        return str(object_in(self.body, "thread").get("previous_message_id") or "")

    def other_models(self) -> list[OtherModel]:
        advisors = [
            OtherModel(
                str(tool.get("model") or self.model),
                count_in(tool, "max_uses") or 1,
                count_in(tool, "max_tokens") or _USUAL_ADVICE_TOKENS,
            )
            for tool in self._offered
            if kind_of(tool).startswith(_ADVISOR)
        ]
        named = [OtherModel(str(each.get("model") or self.model)) for each in self._fallbacks]
        unnamed = [OtherModel(self.model)] if self.body.get("fallbacks") and not named else []
        return [*advisors, *named, *unnamed]

    def split(self, piece: object) -> list[object]:
        """Take out the cache marks, and cut up a user's message, to which hosts add blocks later."""
        if not (isinstance(piece, dict) and "role" in piece and "content" in piece):
            return [_without_cache_marks(piece)]
        blocks = [*map(_without_cache_marks, _blocks(piece))]
        first = blocks if piece["role"] == "assistant" else blocks[:1]
        return [{**piece, "content": first}, *blocks[len(first) :]]

    def steps(self) -> Iterator[ConversationStep]:
        last_reply: object = None
        for position, message in enumerate(self._messages):
            if message.get("role") == "assistant":
                last_reply = message.get("content")
                yield _MODEL_STEP
            elif result := _last_result(message):
                holder = None if _was_called_by_code(last_reply) else message
                yield ConversationStep("tool", str(result.get("tool_use_id")), holder, position)
            elif message.get("role") == "user":
                yield ConversationStep("user", text_of(message.get("content")), message)

    def add_note(self, step: ConversationStep, text: str, placement: Placement) -> None:
        """Put the note in, but not as text directly after results, which can make Claude end its turn."""
        message, note = step.holder or {}, {"type": "text", "text": text}
        blocks = message["content"] = _blocks(message)
        if not (result := _last_result(message)):
            blocks.append(note)
            return
        may_hold_only_tools = any(kind_of(part) == "tool_reference" for part in _blocks(result))
        if placement is Placement.SYSTEM_MESSAGE and not self._may_have_a_tool_pending(step.position):
            self._add_system_message(step.position, note)
        elif placement is Placement.TEXT_BLOCK or may_hold_only_tools:
            blocks.insert(place_of(result, blocks) + 1, note)
        else:
            result["content"] = [*_blocks(result), note]

    def _may_have_a_tool_pending(self, results_at: int) -> bool:
        """Tell whether a tool of the provider's is waiting, so that nothing but results may be sent."""
        earlier = (self._messages[at] for at in reversed(range(results_at)))
        if not (reply := next((each for each in earlier if each.get("role") == "assistant"), None)):
            return True  # It is in a stored thread.
        blocks = _blocks(reply)
        begun = {
            str(each.get("id")) for each in blocks if kind_of(each) in ("server_tool_use", "mcp_tool_use")
        }
        return bool(begun - {str(each.get("tool_use_id")) for each in blocks})

    def _add_system_message(self, results_at: int, note: Json) -> None:
        """Put the note just before the model's next turn, the only place for a system message."""
        messages = self.body["messages"] = self._messages
        later = range(results_at, len(messages))
        place = next((at for at in later if messages[at].get("role") == "assistant"), len(messages))
        if (before := messages[place - 1]).get("role") == "system":
            before["content"] = [*_blocks(before), note]
        else:
            messages.insert(place, {"role": "system", "content": [note]})

    def answer_dropped_calls(self, dropped: Mapping[str, str]) -> None:
        results = [
            {"type": "tool_result", "tool_use_id": call, "content": NOT_RUN, "is_error": True}
            for call in dropped
        ]
        for first in self._messages[:1]:
            first["content"] = [*results, *_blocks(first)]

    def new_results(self) -> list[AnsweredCall]:
        reply, later = split_at_last(self._messages, lambda message: message.get("role") == "assistant")
        calls = {str(block.get("id")): block for block in _blocks(reply)}
        results = (block for each in later for block in _blocks(each) if kind_of(block) == "tool_result")
        paired = ((calls.get(str(result.get("tool_use_id")), {}), result) for result in results)
        return [AnsweredCall(call.get("name"), call.get("input"), result) for call, result in paired]

    def instructions(self) -> object:
        return text_of(self.body.get("system"))

    def tools(self) -> Tools:
        kinds, choice = [*map(kind_of, self._offered)], kind_of(object_in(self.body, "tool_choice"))
        if choice == "none":
            return Tools()
        return Tools(
            has_own=any(not kind.startswith(_HOSTED) for kind in kinds),
            is_forced=choice in ("any", "tool"),
            can_search=bool(self._search_tool),
            max_searches=count_in(self._search_tool, "max_uses"),
            others_hosted=tuple(k for k in kinds if k.startswith(_HOSTED) and not k.startswith(_SEARCH)),
            names=tuple(
                str(tool.get("name")) for tool in self._offered if not kind_of(tool).startswith(_HOSTED)
            ),
            hosted_input=sum(
                (count_in(tool, "max_uses") or _USUAL_FETCHES)
                * (count_in(tool, "max_content_tokens") or _USUAL_PAGE_TOKENS)
                for tool in self._offered
                if kind_of(tool).startswith(_FETCH)
            ),
        )

    def called_tools(self) -> set[str]:
        blocks = (block for message in self._messages for block in objects(message.get("content")))
        return {str(block.get("name")) for block in blocks if kind_of(block) == "tool_use"}

    @property
    def can_force_a_tool(self) -> bool:
        """Tell whether thinking is off, since Anthropic rejects a forced tool beside it."""
        return kind_of(object_in(self.body, "thinking")) in ("", "disabled")

    @property
    def can_change_tool_choice(self) -> bool:
        """Tell whether it is outside a thread, whose first request fixes the choice."""
        return not self.continues

    def count(self) -> Count:
        counted = {name: self.body[name] for name in _COUNTED if name in self.body}
        return Count(f"{self.path}/count_tokens", counted, "input_tokens", includes_stored_context=False)

    @property
    def asked_max_tokens(self) -> int | None:
        return count_in(self.body, "max_tokens")

    @property
    def thinking_budget(self) -> int:
        """Return the thinking budget, or 0 to leave alone one that interleaving has put above the cap."""
        budget = count_in(object_in(self.body, "thinking"), "budget_tokens") or 0
        return budget if budget < (self.asked_max_tokens or 0) else 0

    def cap_output(self, tokens: int, quirks: Quirks, rejected: Container[str]) -> str:
        self.body["max_tokens"] = tokens
        for fallback in self._fallbacks:
            if (count_in(fallback, "max_tokens") or 0) > tokens:
                fallback["max_tokens"] = tokens
        return "max_tokens"

    def limit_thinking(self, tokens: int) -> None:
        if tokens:
            self.body["thinking"]["budget_tokens"] = tokens
            return
        self.body["thinking"] = {"type": "disabled"}
        # The edit that clears old thinking is rejected where there is no thinking.
        management = object_in(self.body, "context_management")
        edits = objects(management.get("edits"))
        management["edits"] = [edit for edit in edits if not kind_of(edit).startswith("clear_thinking")]
        if edits and not management["edits"]:
            del self.body["context_management"]

    def lower_effort(self) -> bool:
        config = object_in(self.body, "output_config")
        has_an_effort = "effort" in config or kind_of(object_in(self.body, "thinking")) == "adaptive"
        if not has_an_effort or config.get("effort") in LOW_EFFORTS or self.continues:
            return False
        self.body["output_config"] = {**config, "effort": "low"}
        return True

    def stop_cache_writes(self, *, keep_head: bool) -> None:
        blocks = [block for message in self._messages for block in objects(message.get("content"))]
        inner = [part for block in blocks for part in objects(block.get("content"))]
        head = [] if keep_head else [*objects(self.body.get("system")), *self._offered]
        for holder in (self.body, *blocks, *inner, *head):
            holder.pop("cache_control", None)

    def drop_retry_credit(self) -> None:
        self.body.pop("fallback_credit_token", None)

    def can_limit_searches(self, searches: int) -> bool:
        """Tell whether the request is nothing but a search, since the limit is part of the cached tool."""
        has_history = any(step.by == "model" for step in self.steps())
        return searches > 0 and not has_history and not self.tools().has_own

    def limit_searches(self, searches: int) -> None:
        self._search_tool["max_uses"] = searches

    def switch_tools_off(self) -> None:
        self.body["tool_choice"] = {"type": "none"}

    def force_tool(self, name: str) -> None:
        self.body["tool_choice"] = {"type": "tool", "name": name}

    async def filter_tool_calls(self, event: Json, calls: Calls) -> Json | None:
        """End the reply at its first dropped call, since clients expect no gap in the numbers of blocks."""
        if kind_of(event) == "message_delta":
            ending = _ending(object_in(event, "delta"), calls)
            return {**event, "delta": {**event["delta"], **ending}} if ending else event
        if isinstance(index := event.get("index"), int):
            if (block := object_in(event, "content_block")) and not await self._admits(block, index, calls):
                self._cut_at = index if self._cut_at is None else self._cut_at
            return None if self._cut_at is not None and index >= self._cut_at else event
        blocks = objects(event.get("content"))
        admitted = [await self._admits(block, place, calls) for place, block in enumerate(blocks)]
        if all(admitted):
            return event
        return {**event, "content": blocks[: admitted.index(False)], **_ending(event, calls)}

    async def _admits(self, block: Json, place: int, calls: Calls) -> bool:
        self._searches_begun += kind_of(block) == "server_tool_use" and block.get("name") == "web_search"
        if kind_of(block) != "tool_use" or await calls.admit(place, block.get("name")):
            return True
        self.dropped_calls[str(block.get("id"))] = "tool_use"
        return False

    def searches_made(self, reported: ReportedUsage) -> int:
        return reported.extras.get(WEB_SEARCHES, 0) if reported.usage else self._searches_begun

    def output_bytes(self, event: Json) -> int:
        if kind_of(event) == "content_block_start":
            return 1
        return string_bytes(object_in(event, "delta"), "text", "thinking", "partial_json")

    @cached_property
    def _messages(self) -> list[Json]:
        return objects(self.body.get("messages"))

    @property
    def _fallbacks(self) -> list[Json]:
        return objects(self.body.get("fallbacks"))

    @property
    def _offered(self) -> list[Json]:
        return objects(self.body.get("tools"))

    @property
    def _search_tool(self) -> Json:
        return next((tool for tool in self._offered if kind_of(tool).startswith(_SEARCH)), {})


def _blocks(message: Json) -> list[Json]:
    content = message.get("content")
    return [{"type": "text", "text": content}] if isinstance(content, str) else objects(content)


def _without_cache_marks(piece: object) -> object:
    if not isinstance(piece, dict):
        return piece
    plain = without_cache_mark(piece)
    if kind_of(piece) == "tool_result":
        plain["content"] = [*map(_without_cache_marks, _blocks(piece))]
    return plain


def _last_result(message: Json) -> Json:
    for block in reversed(objects(message.get("content"))):
        if block.get("type") == "tool_result":
            return block
    return {}


def _was_called_by_code(reply: object) -> bool:
    """Tell whether the results go to the provider's code, so that the model would see no note in them."""
    for block in objects(reply):
        if "caller" in block and kind_of(object_in(block, "caller")) not in ("", "direct"):
            return True
    return False


def _ending(holder: Json, calls: Calls) -> Json:
    has_lost_every_call = (
        calls.dropped and not calls.calls_allowed and holder.get("stop_reason") == "tool_use"
    )
    return {"stop_reason": "end_turn"} if has_lost_every_call else {}
