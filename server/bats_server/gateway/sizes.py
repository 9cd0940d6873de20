"""The most input tokens that each piece of a request can stand for.

Text has at most a token a byte. What bytes do not bound gets an allowance. Each wire's
`Vocabulary` says which parts those are.
"""

import re
import secrets
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

from bats_policies.loose_json import Json, object_in
from bats_server.gateway.vendors import all_wires
from bats_server.gateway.wires.json_access import encode, kind_of
from bats_server.gateway.wires.vocabulary import ALLOWANCE_TOKENS, DEFINED_TOOL, DOCUMENT, IMAGE, STORED
from bats_server.gateway.wires.wire import Wire
from bats_server.models.bounds import TOOL_PREAMBLE_TOKENS

_MOST_PIECES_CACHED = 10_000
_VOCABULARIES = [wire.vocabulary for wire in all_wires()]
_KINDS = {kind: what for each in _VOCABULARIES for kind, what in each.part_kinds.items()}
_MEDIA_FIELDS = [name for each in _VOCABULARIES for name in each.media_fields]
_TEXT_SOURCES = {name for each in _VOCABULARIES for name in each.text_sources}
_DATA_FIELDS = {name for each in _VOCABULARIES for name in each.data_fields}
_TOOL_FIELDS = {name for each in _VOCABULARIES for name in each.tool_fields}
_STORED_CONTEXT_FIELDS = {name for each in _VOCABULARIES for name in each.stored_context_fields}
_DEFINED_TOOL_TYPE = re.compile("|".join(kind for each in _VOCABULARIES for kind in each.defined_tool_types))
_TYPES = "|".join([*map(re.escape, _KINDS), _DEFINED_TOOL_TYPE.pattern])
# Inside a string these quotes would be escaped, so only real fields match.
_MAY_NEED_AN_ALLOWANCE = re.compile(rf'"(?:type":"(?:{_TYPES})"|(?:{"|".join(_MEDIA_FIELDS)})":)'.encode())


@dataclass(slots=True)
class Size:
    """The most input tokens of each piece of a request, and the allowances that went into them."""

    pieces: list[tuple[Hashable, int]] = field(default_factory=list)
    """The content of each, or a hash of it, with the most tokens that it can have."""
    allowances: set[str] = field(default_factory=set)
    continued: int = 0
    """The most tokens of the stored reply that the request follows on from."""

    def allow(self, what: str) -> int:
        self.allowances.add(what)
        return ALLOWANCE_TOKENS[what]

    @property
    def is_a_guess(self) -> bool:
        """Tell whether something in it may be far larger than its allowance."""
        return bool(self.allowances & {DOCUMENT, STORED})


def measure(wire: Wire, stored_tokens: Mapping[str, int], cache: dict[object, Size]) -> Size:
    """Return the most input tokens that each piece of a request can have.

    `stored_tokens` are the tokens of the replies and reasoning that we saw, by id. `cache` keeps the sizes of
    pieces, since each turn repeats those of the last.
    """
    size = Size()
    if len(cache) > _MOST_PIECES_CACHED:
        cache.clear()
    for piece in wire.pieces():
        encoded = encode(piece)
        if (key := (type(wire), len(encoded), hash(encoded))) not in cache:
            cache[key] = _measure_piece(wire, piece)
        known = cache[key]
        size.pieces += known.pieces
        size.allowances |= known.allowances
    if wire.continues:
        size.continued = stored_tokens.get(wire.continues) or size.allow(STORED)
        size.pieces.append((encode(wire.continues), size.continued))
    restored = wire.restored_reasoning()
    size.pieces += [(encode(item), stored_tokens[item]) for item in restored if item in stored_tokens]
    if unseen := [item for item in restored if item not in stored_tokens]:
        size.pieces.append((encode(unseen), size.allow(STORED)))
    if any(wire.body.get(name) for name in _STORED_CONTEXT_FIELDS):
        # It grows on the provider's side, so no earlier count may stand for it.
        size.pieces.append((secrets.token_bytes(8), size.allow(STORED)))
    if any(wire.body.get(name) for name in _TOOL_FIELDS):
        size.pieces.append((b"tools", TOOL_PREAMBLE_TOKENS))
    return size


def _measure_piece(wire: Wire, whole: object) -> Size:
    size = Size()
    for piece in wire.split(whole):
        encoded = encode(piece)
        size.pieces.append((hash(encoded), _most_tokens(piece, encoded, size)))
    return size


def size_of(piece: object) -> int:
    """Return the most tokens that one part of a request can have."""
    return _most_tokens(piece, encode(piece), Size())


def _most_tokens(piece: object, encoded: bytes, size: Size) -> int:
    return len(encoded) + (_beyond_bytes(piece, size) if _MAY_NEED_AN_ALLOWANCE.search(encoded) else 0)


def _beyond_bytes(value: object, size: Size) -> int:
    """Return the tokens beyond one a byte. They are below zero for inline media, which has far fewer."""
    if isinstance(value, list):
        return sum(_beyond_bytes(each, size) for each in value)
    if not isinstance(value, dict):
        return 0
    if what := _allowance_for(value):
        is_inline_media = what in (IMAGE, DOCUMENT)
        return size.allow(what) - (len(encode(value)) if is_inline_media else 0)
    return sum(
        _beyond_bytes(each, size) for name, each in value.items() if not _is_the_agents_data(value, name)
    )


def _allowance_for(item: Json) -> str:
    for name in _MEDIA_FIELDS:
        if media := object_in(item, name):
            is_image = str(media.get("mimeType") or media.get("mime_type")).startswith("image/")
            return IMAGE if is_image else DOCUMENT
    if kind_of(object_in(item, "source")) in _TEXT_SOURCES:
        return ""
    return (
        DEFINED_TOOL
        if _DEFINED_TOOL_TYPE.fullmatch(kind_of(item)) and "name" in item
        else _KINDS.get(kind_of(item), "")
    )


def _is_the_agents_data(holder: Json, name: str) -> bool:
    """Tell whether it is an argument, result or schema, which is text whatever fields it has."""
    is_a_calls_input = name == "input" and "id" in holder
    return name in _DATA_FIELDS or is_a_calls_input
