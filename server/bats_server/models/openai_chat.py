"""The chat completion format, which OpenAI began and most other servers speak."""

import json
import secrets
from collections.abc import Iterator, Sequence
from typing import Any

from bats_policies.loose_json import Json, objects_in
from bats_server.models.model import Completion, Message, NativeCall, Request
from bats_server.pricing.reported_usage import read_usage

FORM = "chat"
BREAKPOINT = {"prompt_cache_breakpoint": {"mode": "explicit"}}
# DeepSeek, OpenRouter and Ollama each want a turn's thinking back under a name of their own.
_THINKING_FIELDS = ("reasoning_content", "reasoning_details", "reasoning")
_ID_LENGTH = 9
"""The length of the call ids that we make up. Mistral takes no other."""


def prompt(request: Request, *, marks_cache: bool) -> dict[str, Any]:
    messages: list[dict[str, Any]] = [{"role": "system", "content": request.system}] if request.system else []
    messages += [each for message in request.messages for each in _messages(message)]
    if marks_cache:
        _mark_stable_prefix(messages, changing=len(list(_messages(request.messages[-1]))))
    if not request.tools:
        return {"messages": messages}
    tools = [{"type": "function", "function": tool._asdict()} for tool in request.tools]
    return {"messages": messages, "tools": tools} | ({} if request.may_call else {"tool_choice": "none"})


def _messages(message: Message) -> Iterator[dict[str, Any]]:
    if native := message.native:
        own = native.as_given[0] if native.form == FORM else _write_tool_calls(native.calls)
        yield {"role": "assistant", "content": message.text, **own}
    elif message.results:
        for result in message.results_with_the_text:
            yield {"role": "tool", "tool_call_id": result.call.id, "content": result.text}
    else:
        yield {"role": message.role, "content": message.text}


def _write_tool_calls(calls: Sequence[NativeCall]) -> dict[str, Any]:
    """Return an assistant message's `tool_calls`.

    The arguments are written anew, since servers fail on a history whose JSON is broken.
    """
    written = [
        {
            "id": call.id,
            "type": "function",
            "function": {"name": call.name, "arguments": json.dumps(call.arguments, ensure_ascii=False)},
        }
        for call in calls
    ]
    return {"tool_calls": written}


def _mark_stable_prefix(messages: list[dict[str, Any]], changing: int) -> None:
    for place in stable_places([message["role"] != "assistant" for message in messages], changing):
        messages[place]["content"] = [{"type": "text", "text": messages[place]["content"], **BREAKPOINT}]


def stable_places(can_carry_one: Sequence[bool], changing: int) -> list[int]:
    """Return the indexes of the messages that get a cache breakpoint.

    The last `changing` messages will be rewritten on the next turn, so they get none. A breakpoint ends each
    of the last two runs of messages that can carry one. The last turn's is marked again, since a prefix is
    looked up only at a breakpoint.
    """
    stable = [*can_carry_one[:-changing], False]
    return [place for place, can in enumerate(stable) if can and not stable[place + 1]][-2:]


def completion(body: Json) -> Completion:
    """Read a chat completion. This never raises, since whatever the reply's shape, it has been paid for."""
    choice = next(iter(objects(body.get("choices"))), {})
    message = next(iter(objects([choice.get("message")])), {})
    ending, given = choice.get("finish_reason"), objects(message.get("tool_calls"))
    calls = tuple(_calls(given))
    return Completion(
        _text_of(message.get("content")),
        read_usage(body),
        cut_off=ending in ("length", "model_length"),
        blocked=refusal_of(_text_of(message.get("refusal")), ending),
        malformed=_malformed(choice),
        calls=calls,
        form=FORM,
        as_given=(_to_send_back(message, given, calls),),
    )


def _calls(given: Sequence[Json]) -> Iterator[NativeCall]:
    """Yield the tool calls, each with an id of its own. Some servers leave ids out, or repeat one."""
    taken = set()
    for call in given:
        function, id = next(iter(objects([call.get("function")])), {}), call.get("id")
        if not (id and isinstance(id, str)) or id in taken:
            id = secrets.token_hex(_ID_LENGTH)[:_ID_LENGTH]
        taken.add(id)
        yield NativeCall(id, str(function.get("name") or "unnamed"), arguments_in(function.get("arguments")))


def _to_send_back(message: Json, given: Sequence[Json], calls: Sequence[NativeCall]) -> Json:
    kept = _write_tool_calls(calls)
    for written, original in zip(kept["tool_calls"], given, strict=True):
        if signature := original.get("extra_content"):  # Gemini's, behind this format.
            written["extra_content"] = signature
    return kept | {name: message[name] for name in _THINKING_FIELDS if message.get(name) is not None}


def _malformed(choice: Json) -> str:
    """Return the finish reason if it names a malformed call, as when a router passes Gemini's on."""
    reasons = (str(choice.get(name)) for name in ("finish_reason", "native_finish_reason"))
    return next((reason for reason in reasons if "malformed" in reason.lower()), "")


def refusal_of(words: str, ending: object) -> str:
    if words:
        return f"refusal: {words}"
    return "content_filter" if ending == "content_filter" else ""


def arguments_in(given: object) -> dict[str, Any]:
    written = given if isinstance(given, str) else json.dumps(given)
    return next(objects_in(written, unclosed=True), {})


def objects(listed: object) -> list[Json]:
    """Return the objects in a list. Anything that is not a list has none."""
    return [each for each in listed if isinstance(each, dict)] if isinstance(listed, list) else []


def _text_of(content: object) -> str:
    """Return the text of a message's content. Some servers give a list of parts, with thinking among them."""
    match content:
        case str(text) | {"type": "text", "text": str(text)}:
            return text
        case list(parts):
            return "".join(map(_text_of, parts))
    return ""
