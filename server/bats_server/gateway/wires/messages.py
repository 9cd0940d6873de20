"""Anthropic's Messages."""

from collections.abc import Iterator
from functools import partial

from bats_server.gateway.wires.json_access import (
    Json,
    count_in,
    kind_of,
    object_in,
    objects,
    place_of,
    text_of,
)
from bats_server.gateway.wires.wire import Calls, Count, Step, Tools, Wire
from bats_server.pricing.quirks import Quirks
from bats_server.pricing.reported_usage import WEB_SEARCHES, ReportedUsage

_LEAST_THINKING = 1024
_SEARCH = "web_search_"
_HOSTED = (_SEARCH, "web_fetch_", "code_execution_", "advisor_", "mcp_toolset")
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
    takes_a_cap = True
    _cut_at: int | None = None

    @property
    def is_compaction(self) -> bool:
        return bool(self.body.get("compaction"))

    @property
    def continues(self) -> str:
        return str(object_in(self.body, "thread").get("previous_message_id") or "")

    def pieces(self) -> Iterator[object]:
        """Hosts move `cache_control` from turn to turn, and turn a lone text block into a string."""
        for piece in super().pieces():
            if isinstance(piece, dict) and "role" in piece and "content" in piece:
                yield {name: value for name, value in piece.items() if name != "content"}
                yield from map(_without_cache_marks, _blocks(piece))
            else:
                yield _without_cache_marks(piece)

    def steps(self) -> Iterator[Step]:
        takes_text = True
        for message in objects(self.body.get("messages")):
            blocks = _blocks(message)
            results = [block for block in blocks if kind_of(block) == "tool_result"]
            if message.get("role") == "assistant":
                takes_text = not _awaits_only_results(blocks)
                yield Step("model")
            elif results:
                attach = partial(_insert_after, message, results[-1]) if takes_text else None
                yield Step("tool", str(results[-1].get("tool_use_id")), attach)
            elif message.get("role") == "user":
                yield Step("user", text_of(blocks), partial(_append, message))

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
            most_searches=count_in(self._search_tool, "max_uses"),
            others_hosted=tuple(k for k in kinds if k.startswith(_HOSTED) and not k.startswith(_SEARCH)),
        )

    def count(self) -> Count:
        counted = {name: self.body[name] for name in _COUNTED if name in self.body}
        return Count(f"{self.path}/count_tokens", counted, "input_tokens")

    @property
    def asked_output(self) -> int | None:
        return count_in(self.body, "max_tokens")

    @property
    def thinking_budget(self) -> int:
        """With interleaved thinking it may be above the cap, and then it is left alone."""
        budget = count_in(object_in(self.body, "thinking"), "budget_tokens") or 0
        return budget if budget < (self.asked_output or 0) else 0

    def cap_output(self, tokens: int, quirks: Quirks, rejected: set[str]) -> str:
        if self.thinking_budget >= tokens:
            lowered = {**self.body["thinking"], "budget_tokens": max(tokens // 2, _LEAST_THINKING)}
            self.body["thinking"] = lowered if tokens > _LEAST_THINKING else {"type": "disabled"}
        self.body["max_tokens"] = tokens
        return "max_tokens"

    def can_limit_searches(self, searches: int) -> bool:
        """The limit is a field of the tool, so only a request that is nothing but a search can take it."""
        has_history = any(step.by == "model" for step in self.steps())
        return searches > 0 and not has_history and not self.tools().has_own

    def limit_searches(self, searches: int) -> None:
        self._search_tool["max_uses"] = searches

    def switch_tools_off(self) -> None:
        self.body["tool_choice"] = {"type": "none"}

    async def filter_tool_calls(self, event: Json, calls: Calls) -> Json | None:
        """A reply ends at its first dropped call, since clients expect no gap in the numbers of blocks."""
        if kind_of(event) == "message_delta":
            ending = _ending(object_in(event, "delta"), calls)
            return {**event, "delta": {**event["delta"], **ending}} if ending else event
        if isinstance(index := event.get("index"), int):
            if kind_of(object_in(event, "content_block")) == "tool_use" and not await calls.admit(index):
                self._cut_at = index if self._cut_at is None else self._cut_at
            return None if self._cut_at is not None and index >= self._cut_at else event
        for place, block in enumerate(blocks := objects(event.get("content"))):
            if kind_of(block) == "tool_use" and not await calls.admit(place):
                return {**event, "content": blocks[:place], **_ending(event, calls)}
        return event

    def searches_made(self, reported: ReportedUsage) -> int:
        return reported.extras.get(WEB_SEARCHES, 0)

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
    plain = {name: value for name, value in piece.items() if name != "cache_control"}
    if kind_of(piece) == "tool_result":
        plain["content"] = [*map(_without_cache_marks, _blocks(piece))]
    return plain


def _awaits_only_results(blocks: list[Json]) -> bool:
    """No text may follow the results while a server tool is pending, or when code made the calls."""
    started = {str(block.get("id")) for block in blocks if kind_of(block) == "server_tool_use"}
    answered = {str(block.get("tool_use_id")) for block in blocks}
    is_from_code = any(kind_of(object_in(block, "caller")) not in ("", "direct") for block in blocks)
    return bool(started - answered) or is_from_code


def _insert_after(message: Json, result: Json, note: str) -> None:
    blocks = message["content"] = _blocks(message)
    blocks.insert(place_of(result, blocks) + 1, {"type": "text", "text": note})


def _append(message: Json, note: str) -> None:
    message["content"] = [*_blocks(message), {"type": "text", "text": note}]


def _ending(holder: Json, calls: Calls) -> Json:
    has_lost_every_call = (
        calls.dropped and not calls.calls_allowed and holder.get("stop_reason") == "tool_use"
    )
    return {"stop_reason": "end_turn"} if has_lost_every_call else {}
