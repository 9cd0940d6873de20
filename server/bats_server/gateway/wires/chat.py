"""OpenAI's Chat Completions, as many other servers speak it too."""

from collections.abc import Container, Iterator

from bats_policies.loose_json import Json, object_in
from bats_server.gateway.wires.json_access import (
    count_in,
    objects,
    split_at_last,
    string_bytes,
    text_of,
    without_cache_mark,
)
from bats_server.gateway.wires.openai_choice import forces_a_call
from bats_server.gateway.wires.vocabulary import (
    DOCUMENT,
    IMAGE,
    Vocabulary,
    has_finish_reason,
)
from bats_server.gateway.wires.wire import (
    LOW_EFFORTS,
    USAGE_OPTION,
    AnsweredCall,
    Calls,
    ConversationStep,
    Placement,
    Tools,
    Wire,
)
from bats_server.pricing.quirks import CAP_FIELDS, Quirks
from bats_server.pricing.reported_usage import ReportedUsage


def _is_last_event(event: Json) -> bool:
    choices = event.get("choices")
    if isinstance(choices, list) and choices:
        return has_finish_reason(choices)
    return "choices" in event and bool(event.get("usage"))


class Chat(Wire):
    """A request to `/chat/completions`."""

    vocabulary = Vocabulary(
        part_kinds={"image_url": IMAGE, "file": DOCUMENT, "input_audio": DOCUMENT, "video_url": DOCUMENT},
        data_fields=("arguments", "parameters"),
        tool_fields=("tools", "functions"),
        is_last_event=_is_last_event,
    )
    takes_a_cap = True

    def __init__(self, body: Json, path: str) -> None:
        super().__init__(body, path)
        self._hides_usage = False
        self._call_at: dict[str, str] = {}
        """The id of the call that is being streamed at each position."""

    def steps(self) -> Iterator[ConversationStep]:
        for message in self._messages:
            if (role := message.get("role")) == "assistant":
                yield ConversationStep("model")
            elif role in ("tool", "function"):
                call = message.get("tool_call_id") or message.get("name")
                yield ConversationStep("tool", str(call), message)
            elif role == "user":
                yield ConversationStep("user", text_of(message.get("content")), message)

    def add_note(self, step: ConversationStep, text: str, placement: Placement) -> None:
        """Put the note inside the message, since some servers allow no user message after a result.

        It joins the last text, so that the prompt is the same whether an agent sends that as a part or not.
        """
        message = step.holder or {}
        if not isinstance(parts := message.get("content"), list):
            message["content"] = f"{parts or ''}\n\n{text}"
        elif (last := objects(parts[-1:])) and isinstance(last[0].get("text"), str):
            last[0]["text"] += f"\n\n{text}"
        else:
            parts.append({"type": "text", "text": text})

    def split(self, piece: object) -> list[object]:
        """Take out the cache marks that routers pass on to Claude, which move from turn to turn."""
        if not (isinstance(piece, dict) and "role" in piece):
            return [piece]
        message, content = without_cache_mark(piece), piece.get("content")
        if isinstance(content, list):
            parts = [*map(without_cache_mark, objects(content))]
            is_one_text = len(parts) == 1 and parts[0].keys() == {"type", "text"}
            message["content"] = parts[0]["text"] if is_one_text else parts
        return [message]

    def new_results(self) -> list[AnsweredCall]:
        reply, later = split_at_last(self._messages, lambda message: message.get("role") == "assistant")
        calls = {str(call.get("id")): call for call in objects(reply.get("tool_calls"))}
        results = (message for message in later if message.get("role") in ("tool", "function"))
        paired = ((calls.get(str(result.get("tool_call_id")), {}), result) for result in results)
        return [
            AnsweredCall(
                _name_of(call) if call else result.get("name"),
                object_in(call, "function").get("arguments"),
                result,
            )
            for call, result in paired
        ]

    def instructions(self) -> object:
        return [text_of(m.get("content")) for m in self._messages[:1] if m.get("role") != "user"]

    def tools(self) -> Tools:
        choice = self.body.get("tool_choice") or self.body.get("function_call") or "auto"
        can_search = "web_search_options" in self.body or "-search-" in self.model
        return Tools(
            has_own=bool(self.body.get("tools") or self.body.get("functions")) and choice != "none",
            is_forced=forces_a_call(choice),
            can_search=can_search,
            max_searches=1,
            names=tuple(map(_name_of, objects(self.body.get("tools")))),
        )

    def called_tools(self) -> set[str]:
        return {_name_of(call) for message in self._messages for call in objects(message.get("tool_calls"))}

    @property
    def asked_max_tokens(self) -> int | None:
        return max(filter(None, (count_in(self.body, name) for name in CAP_FIELDS)), default=None)

    @property
    def alternatives(self) -> int:
        return count_in(self.body, "n") or 1

    def cap_output(self, tokens: int, quirks: Quirks, rejected: Container[str]) -> str:
        """Set the cap under the agent's name for it, and under the one that this server obeys."""
        obeyed = quirks.cap_field_without(rejected)
        given = [name for name in CAP_FIELDS if count_in(self.body, name)]
        if given and obeyed not in given and quirks.cap_field != "max_tokens":
            obeyed = given[0]  # OpenAI obeys the old name wherever it accepts it, and rejects both together.
        for name in {obeyed, *given}:
            self.body[name] = min(count_in(self.body, name) or tokens, tokens)
        return obeyed

    def lower_effort(self) -> bool:
        if self.body.get("reasoning_effort") in (None, *LOW_EFFORTS):
            return False
        self.body["reasoning_effort"] = "low"
        return True

    def ask_for_usage(self) -> bool:
        options = object_in(self.body, USAGE_OPTION)
        self._hides_usage = bool(self.body.get("stream")) and not options.get("include_usage")
        if self._hides_usage:
            self.body[USAGE_OPTION] = {**options, "include_usage": True}
        return self._hides_usage

    def stop_cache_writes(self, *, keep_head: bool) -> None:
        for message in self._messages:
            if not (keep_head and message.get("role") == "system"):
                for holder in (message, *objects(message.get("content"))):
                    holder.pop("cache_control", None)

    def switch_tools_off(self) -> None:
        self.body["tool_choice" if self.body.get("tools") else "function_call"] = "none"

    def force_tool(self, name: str) -> None:
        self.body["tool_choice"] = {"type": "function", "function": {"name": name}}

    async def filter_tool_calls(self, event: Json, calls: Calls) -> Json | None:
        choices = objects(event.get("choices"))
        if self._hides_usage and not choices and event.get("usage"):
            return None  # A client that did not ask for this chunk would look for a choice in it.
        filtered = [await self._filter_choice(choice, calls) for choice in choices]
        return {**event, "choices": filtered} if filtered != choices else event

    async def _filter_choice(self, choice: Json, calls: Calls) -> Json:
        field = "delta" if "delta" in choice else "message"
        said = dict(object_in(choice, field))
        if asked := objects(said.pop("tool_calls", None)):
            kept = [
                call
                for place, call in enumerate(asked)
                if await calls.admit(self._id(choice, call, place), _name_of(call))
            ]
            said |= {"tool_calls": kept} if kept else {}
        if said.get("function_call") and not await calls.admit(str(choice.get("index")), ""):
            del said["function_call"]
        if not calls.dropped:
            return choice
        ends_for_calls = choice.get("finish_reason") in ("tool_calls", "function_call")
        return {**choice, field: said} | (
            {"finish_reason": "stop"} if ends_for_calls and not calls.calls_allowed else {}
        )

    def _id(self, choice: Json, call: Json, place: int) -> tuple[str, str]:
        """Name a call. Only its first chunk has its id, and some servers give all the same position."""
        position = f"{choice.get('index')}/{call.get('index', place)}"
        self._call_at[position] = str(call.get("id") or self._call_at.get(position))
        return position, self._call_at[position]

    def searches_made(self, reported: ReportedUsage) -> int:
        return int(self.tools().can_search)

    def output_bytes(self, event: Json) -> int:
        deltas = [object_in(choice, "delta") for choice in objects(event.get("choices"))]
        calls = [object_in(call, "function") for delta in deltas for call in objects(delta.get("tool_calls"))]
        written = ("content", "reasoning", "reasoning_content", "name", "arguments")
        return sum(string_bytes(holder, *written) for holder in (*deltas, *calls))

    @property
    def _messages(self) -> list[Json]:
        return objects(self.body.get("messages"))


def _name_of(tool_or_call: Json) -> str:
    return str(object_in(tool_or_call, "function").get("name"))
