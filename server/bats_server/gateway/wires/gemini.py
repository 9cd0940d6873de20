"""Gemini's generateContent. Its fields may be written in camelCase or in snake_case."""

import re
from collections.abc import Container, Iterator
from functools import cache
from itertools import chain, repeat
from typing import Any

from bats_policies.loose_json import Json, object_in
from bats_server.gateway.wires.json_access import (
    count_in,
    encode,
    objects,
    split_at_last,
    string_bytes,
    text_of,
)
from bats_server.gateway.wires.vocabulary import (
    Vocabulary,
    has_finish_reason,
)
from bats_server.gateway.wires.wire import (
    FILE_SEARCH_TOKENS,
    LOW_EFFORTS,
    URL_CONTEXT_TOKENS,
    AnsweredCall,
    Calls,
    ConversationStep,
    Count,
    Placement,
    Tools,
    Wire,
)
from bats_server.pricing.quirks import Quirks, quirks_of
from bats_server.pricing.reported_usage import ReportedUsage

NOTE_FIELD = "bats_budget"
_SEARCH = ("googleSearch", "googleSearchRetrieval")
_OWN = ("functionDeclarations", "computerUse")
_HOSTED = ("urlContext", "codeExecution", "fileSearch", "googleMaps", "retrieval", "mcpServers")
_HOSTED_INPUT = {"urlContext": URL_CONTEXT_TOKENS, "fileSearch": FILE_SEARCH_TOKENS}


def _is_last_event(event: Json) -> bool:
    is_blocked = bool(object_in(event, "promptFeedback").get("blockReason"))
    return is_blocked or has_finish_reason(event.get("candidates"))


class GeminiEmbedding(Wire):
    """A request to `embedContent` or `batchEmbedContents`."""

    role = "embedding"
    writes = False

    @property
    def model(self) -> str:
        return _model_in(self.path)


class Gemini(Wire):
    """A request to `generateContent` or `streamGenerateContent`."""

    vocabulary = Vocabulary(
        media_fields=("inlineData", "inline_data", "fileData", "file_data"),
        data_fields=("args", "response", "parameters"),
        stored_context_fields=("cachedContent", "cached_content", "continuation_token"),
        is_last_event=_is_last_event,
    )
    takes_a_cap = True

    def __init__(self, body: Json, path: str) -> None:
        super().__init__(body, path)
        self._calls_seen = 0
        self._queries: set[str] = set()

    @property
    def model(self) -> str:
        return _model_in(self.path)

    @property
    def is_streamed(self) -> bool:
        return self.path.endswith(":streamGenerateContent")

    def steps(self) -> Iterator[ConversationStep]:
        last_reply = b""
        for content in objects(self.body.get("contents")):
            parts = objects(content.get("parts"))
            results = [result for part in parts for result in objects(_get(part, "functionResponse"))]
            if content.get("role") == "model":
                last_reply = encode([_get(part, "thoughtSignature") for part in parts])
                yield ConversationStep("model")
            elif results:
                call = results[-1].get("id") or f"{results[-1].get('name')} {last_reply.decode()}"
                yield ConversationStep("tool", str(call), results[-1])
            else:
                yield ConversationStep("user", text_of(parts), content)

    def add_note(self, step: ConversationStep, text: str, placement: Placement) -> None:
        """Put the note inside a result, since a text part beside it would start a new turn."""
        (_add_to_result if step.by == "tool" else _append)(step.holder or {}, text)

    def new_results(self) -> list[AnsweredCall]:
        def among(contents: list[Json], name: str) -> list[Json]:
            parts = (part for content in contents for part in objects(content.get("parts")))
            return [found for part in parts for found in objects(_get(part, name))]

        reply, later = split_at_last(objects(self.body.get("contents")), lambda c: c.get("role") == "model")
        # A call need have no id, and results come in the order of their calls.
        calls = chain(among([reply], "functionCall"), repeat({}))
        return [
            AnsweredCall(result.get("name"), call.get("args"), result)
            for result, call in zip(among(later, "functionResponse"), calls, strict=False)
        ]

    def instructions(self) -> object:
        return _get(self.body, "systemInstruction")

    def tools(self) -> Tools:
        offered = objects(self.body.get("tools"))

        def among(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(name for name in names if any(_get(tool, name) is not None for tool in offered))

        mode = str(
            _inner(_inner(self.body, "toolConfig"), "functionCallingConfig").get("mode", "AUTO")
        ).upper()
        return Tools(
            has_own=bool(among(_OWN)) and mode != "NONE",
            is_forced=mode == "ANY",
            can_search=bool(among(_SEARCH)),
            others_hosted=among(_HOSTED),
            hosted_input=sum(_HOSTED_INPUT.get(name, 0) for name in among(_HOSTED)),
            names=tuple(str(each.get("name")) for tool in offered for each in objects(_get(tool, _OWN[0]))),
        )

    def called_tools(self) -> set[str]:
        parts = (part for each in objects(self.body.get("contents")) for part in objects(each.get("parts")))
        return {str(call.get("name")) for part in parts for call in objects(_get(part, "functionCall"))}

    def count(self) -> Count:
        request = {**self.body, "model": f"models/{self.model}"}
        return Count(
            f"{self.path.rpartition(':')[0]}:countTokens", {"generateContentRequest": request}, "totalTokens"
        )

    @property
    def asked_max_tokens(self) -> int | None:
        return count_in(self._config, _spelling(self._config, "maxOutputTokens"))

    @property
    def alternatives(self) -> int:
        return count_in(self._config, _spelling(self._config, "candidateCount")) or 1

    def validation_error(self) -> str:
        doubled = [
            (self.body, "generationConfig"),
            (self._config, "maxOutputTokens"),
            (self._config, "candidateCount"),
        ]
        twice = (name for holder, name in doubled if name in holder and _snake(name) in holder)
        return next((f"it gives {name} in two spellings; keep one" for name in twice), "")

    def cap_output(self, tokens: int, quirks: Quirks, rejected: Container[str]) -> str:
        _set(
            self.body,
            "generationConfig",
            {**self._config, _spelling(self._config, "maxOutputTokens"): tokens},
        )
        return "max_output_tokens"

    def lower_effort(self) -> bool:
        thinking = _inner(self._config, "thinkingConfig")
        if str(_get(thinking, "thinkingLevel")).lower() in LOW_EFFORTS:
            return False
        _set(thinking, "thinkingLevel", "LOW")
        return True

    def remove_hosted_tools(self) -> None:
        hosted = {spelling for name in (*_SEARCH, *_HOSTED) for spelling in (name, _snake(name))}
        offered = objects(self.body.pop("tools", None))
        own = ({name: value for name, value in tool.items() if name not in hosted} for tool in offered)
        if kept := [tool for tool in own if tool]:
            self.body["tools"] = kept

    def switch_tools_off(self) -> None:
        self._choose_tools({"mode": "NONE"})

    def force_tool(self, name: str) -> None:
        self._choose_tools({"mode": "ANY", "allowedFunctionNames": [name]})

    def _choose_tools(self, choice: Json) -> None:
        config = dict(_inner(self.body, "toolConfig"))
        _set(config, "functionCallingConfig", choice)
        _set(self.body, "toolConfig", config)

    async def filter_tool_calls(self, event: Json, calls: Calls) -> Json | None:
        candidates = objects(event.get("candidates"))
        filtered = [await self._filter_candidate(candidate, calls) for candidate in candidates]
        return {**event, "candidates": filtered} if filtered != candidates else event

    async def _filter_candidate(self, candidate: Json, calls: Calls) -> Json:
        queries = object_in(candidate, "groundingMetadata").get("webSearchQueries")
        self._queries.update(str(query) for query in (queries if isinstance(queries, list) else ()) if query)
        parts = objects(object_in(candidate, "content").get("parts"))
        kept = [part for part in parts if await self._admits(part, calls)]
        if len(kept) == len(parts):
            return candidate
        # A turn with no parts is rejected when it is sent back.
        return {**candidate, "content": {**candidate["content"], "parts": kept or [{"text": ""}]}}

    async def _admits(self, part: Json, calls: Calls) -> bool:
        if "functionCall" not in part:
            return True
        self._calls_seen += "name" in object_in(
            part, "functionCall"
        )  # Without one, it goes on from the last.
        return await calls.admit(self._calls_seen, object_in(part, "functionCall").get("name"))

    def searches_made(self, reported: ReportedUsage) -> int:
        is_billed_once = bool(self._queries) and quirks_of("gemini", "", self.model).bills_searches_together
        return 1 if is_billed_once else len(self._queries)

    def output_bytes(self, event: Json) -> int:
        contents = (object_in(candidate, "content") for candidate in objects(event.get("candidates")))
        return sum(1 + string_bytes(part, "text") for each in contents for part in objects(each.get("parts")))

    @property
    def _config(self) -> Json:
        return _inner(self.body, "generationConfig")


def _model_in(path: str) -> str:
    return path.rpartition("/")[2].rpartition(":")[0]


@cache
def _snake(name: str) -> str:
    return re.sub("([A-Z])", r"_\1", name).lower()


def _spelling(holder: Json, name: str) -> str:
    return _snake(name) if _snake(name) in holder else name


def _get(holder: Json, name: str) -> Any:
    return holder.get(_spelling(holder, name))


def _set(holder: Json, name: str, value: object) -> None:
    holder[_spelling(holder, name)] = value


def _inner(holder: Json, name: str) -> Json:
    return object_in(holder, _spelling(holder, name))


def _add_to_result(result: Json, note: str) -> None:
    """Add the note to `output` or `error` if there is one, which Gemini takes for the whole result."""
    response = object_in(result, "response")
    for field in ("output", "error"):
        if isinstance(response.get(field), str):
            result["response"] = {**response, field: f"{response[field]}\n\n{note}"}
            return
    result["response"] = {**response, NOTE_FIELD: note}


def _append(content: Json, note: str) -> None:
    content["parts"] = [*objects(content.get("parts")), {"text": note}]
