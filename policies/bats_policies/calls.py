"""Tool calls in a model's text. Each family of models was trained on a notation of its own."""

import ast
import json
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from bats_policies.limits import BROWSE, SEARCH
from bats_policies.loose_json import encodable_json, lower_keys, objects_in

MAIN_ARGUMENT = {SEARCH: "query", BROWSE: "url"}
_TOOLS = {
    **dict.fromkeys((SEARCH, "web_search", "google_search"), SEARCH),
    **dict.fromkeys((BROWSE, "visit", "fetch", "web_fetch", "open_url"), BROWSE),
}
_ARGUMENTS = {
    **dict.fromkeys(("query", "queries", "q"), "query"),
    **dict.fromkeys(("url", "urls"), "url"),
    **{name: name for name in ("goal", "max_chars", "offset")},
}
_NAME_KEYS = ("name", "tool", "tool_name", "action")
_ARGUMENT_KEYS = ("arguments", "parameters", "args", "input", "action_input")
_NAMESPACE = re.compile(r"[.:/]|__")
_KNOWN_NAME = rf"\b({'|'.join(_TOOLS)})"

# Qwen's <function=NAME>, the <invoke name="NAME"> of Claude, MiniMax and DeepSeek, and GLM's bare name.
_XML_CALL = re.compile(
    r"""<function=["']?([\w.:-]+)|invoke name=["']([\w.:-]+)|(?:^|<tool_call>)\s*([\w.:-]+)\s*(?=<arg_key>)"""
)
_XML_ARGUMENT = re.compile(
    r"""(?:parameter(?:=| name=)["']?(\w+)[^<>]{0,40}>|<arg_key>\s*(\w+)\s*</arg_key>\s*<arg_value>)"""
    r"(.*?)(?=</?[^<>]{0,20}(?:parameter|arg_|function|invoke|tool_call)|\Z)",
    re.S,
)
_ELEMENT = re.compile(rf"<{_KNOWN_NAME}>(.{{0,5000}}?)</\1>", re.S | re.I)
_CHILD = re.compile(r"<(\w+)>([^<]*)</\1>")
# What Llama, Mistral, Kimi, DeepSeek, gpt-oss and ReAct put between a name and its arguments.
_FILLER = r"""<[^<>]{1,40}>|\[ARGS\]|:\d+|json|code|Action Input|[\s`"':>(]"""
_NAME_BEFORE_AN_OBJECT = re.compile(rf"{_KNOWN_NAME}(?>(?:{_FILLER}){{0,20}})(?=\{{)", re.I)
_SPECIAL_QUOTE = re.compile(r'<\|"\|>|<escape>|<ctrl46>')
_PYTHON_CALL = re.compile(rf"{_KNOWN_NAME}\(")
_MAX_CALL_CHARS, _MAX_TRIES = 10_000, 30


@dataclass(frozen=True)
class Call:
    """A tool call that a model wrote."""

    name: str
    arguments: dict[str, Any]

    def render(self) -> str:
        written = json.dumps({"name": self.name, "arguments": self.arguments}, ensure_ascii=False)
        return f"<tool_code>{written}</tool_code>"


def as_ours(call: Call) -> Call | None:
    """Map a call onto our `search` or `browse`, or return None for an unknown tool.

    Unknown arguments are dropped, so a model has no say in which session pays.
    """
    if (tool := _TOOLS.get(_NAMESPACE.split(call.name.strip().lower())[-1])) is None:
        return None
    given = lower_keys(call.arguments)
    return Call(tool, {_ARGUMENTS[key]: value for key, value in given.items() if key in _ARGUMENTS})


def calls_in(text: str) -> list[Call]:
    """Return the tool calls in a text.

    Only the first notation that gives any is used, since one notation's values can look like another
    notation.
    """
    for notation in (_xml_calls, _json_calls, _name_then_json_calls, _python_calls, _element_calls):
        if calls := list(islice(notation(text), _MAX_TRIES)):
            return calls
    return []


def _xml_calls(text: str) -> Iterator[Call]:
    openings = list(islice(_XML_CALL.finditer(text), _MAX_TRIES))
    ends = [*(opening.start() for opening in openings[1:]), len(text)]
    for opening, end in zip(openings, ends, strict=False):
        body = text[opening.end() : end][:_MAX_CALL_CHARS]
        arguments = {
            (key or glm_key): _parse_xml_value(value) for key, glm_key, value in _XML_ARGUMENT.findall(body)
        }
        if arguments := arguments or next(objects_in(body), {}):
            yield Call(opening[opening.lastindex or 0], arguments)


def _parse_xml_value(written: str) -> object:
    """Return an XML argument's value.

    XML has no types, so text in brackets is read as a list if it can be.
    """
    written = written.strip()
    if written.startswith("[") and written.endswith("]"):
        for load in (json.loads, ast.literal_eval):
            with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
                return encodable_json(load(written))
    return written


def _json_calls(text: str) -> Iterator[Call]:
    for found in objects_in(text, unclosed=True):
        listed = found["tool_calls"] if isinstance(found.get("tool_calls"), list) else [found]
        yield from filter(None, (_call_from_object(each) for each in listed if isinstance(each, dict)))


def _call_from_object(found: dict[str, Any]) -> Call | None:
    call = lower_keys(found["function"]) if isinstance(found.get("function"), dict) else found
    name = next((call[key] for key in _NAME_KEYS if key in call), None)
    beside_the_name = {key: value for key, value in call.items() if key not in _NAME_KEYS}
    arguments = next((call[key] for key in _ARGUMENT_KEYS if key in call), beside_the_name)
    if isinstance(arguments, str):
        arguments = next(objects_in(arguments), None)
    if isinstance(name, str) and isinstance(arguments, dict):
        return Call(name.strip().lower(), lower_keys(arguments))
    return None


def _name_then_json_calls(text: str) -> Iterator[Call]:
    text = _SPECIAL_QUOTE.sub('"', text)
    for name in islice(_NAME_BEFORE_AN_OBJECT.finditer(text), _MAX_TRIES):
        arguments = next(objects_in(text[name.end() : name.end() + _MAX_CALL_CHARS]), {})
        if arguments.keys() & _ARGUMENTS.keys():
            yield Call(name[1].lower(), arguments)


def _python_calls(text: str) -> Iterator[Call]:
    """Yield calls in Python syntax.

    The code is parsed and never run, and only literal arguments are taken.
    """
    for name in islice(_PYTHON_CALL.finditer(text), _MAX_TRIES):
        source = text[name.start() : name.start() + _MAX_CALL_CHARS]
        sources = (source[: end.end()] for end in islice(re.finditer(r"\)", source), _MAX_TRIES))
        if arguments := next(
            filter(None, (_literal_arguments(each, _TOOLS[name[1]]) for each in sources)), None
        ):
            yield Call(name[1], arguments)


def _literal_arguments(source: str, tool: str) -> dict[str, Any]:
    with (
        suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError),
        warnings.catch_warnings(action="ignore"),
    ):
        if isinstance(call := ast.parse(source, mode="eval").body, ast.Call):
            nodes = dict(zip((MAIN_ARGUMENT[tool], "goal"), call.args, strict=False))
            nodes |= {keyword.arg or "": keyword.value for keyword in call.keywords}
            return dict(encodable_json({key: ast.literal_eval(node) for key, node in nodes.items()}))
    return {}


def _element_calls(text: str) -> Iterator[Call]:
    """Yield calls that are written as an element, such as `<search>words</search>`."""
    for element in _ELEMENT.finditer(text):
        name, body = element[1].lower(), element[2]
        children = {key: _parse_xml_value(value) for key, value in _CHILD.findall(body)}
        yield Call(name, children or {MAIN_ARGUMENT[_TOOLS[name]]: _parse_xml_value(body)})
