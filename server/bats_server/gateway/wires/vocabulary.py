"""The names that one wire format has for media, stored context and the events of a stream."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from bats_policies.loose_json import Json

ALLOWANCE_TOKENS = {
    "an image": 6_000,
    "a document or a recording": 50_000,
    "stored context": 50_000,
    "a tool that the provider defines": 8_000,
    "a tool that is loaded later": 2_000,
}
"""What is reserved for input whose bytes do not bound its tokens, by the name that a receipt shows."""
IMAGE, DOCUMENT, STORED, DEFINED_TOOL, DEFERRED_TOOL = ALLOWANCE_TOKENS


@dataclass(frozen=True, kw_only=True)
class Vocabulary:
    """What `sizes` and `stream_events` look for.

    They look for the names of all formats in every body, since routers pass one format's parts on inside
    another. So a name here must not mean something else in another format.
    """

    part_kinds: Mapping[str, str] = field(default_factory=dict)
    """The allowance that a part needs, by its `type`."""
    media_fields: tuple[str, ...] = ()
    """The fields that hold media with a MIME type, in a part that has no `type`."""
    text_sources: tuple[str, ...] = ()
    """The types of a part's `source` that make the part plain text."""
    defined_tool_types: tuple[str, ...] = ()
    """Patterns for the `type` of a tool whose definition the provider adds to the input."""
    data_fields: tuple[str, ...] = ()
    """The fields that hold a tool's arguments, result or schema, which are text whatever is in them."""
    tool_fields: tuple[str, ...] = ("tools",)
    """The fields of a request that offer tools."""
    stored_context_fields: tuple[str, ...] = ()
    """The fields of a request that bring in context which the provider keeps."""
    reply_fields: tuple[str, ...] = ()
    """The fields of an event that hold the reply, with its id and usage."""
    update_fields: tuple[str, ...] = ()
    """The fields of an event that hold changes to the reply, such as why it stopped."""
    is_last_event: Callable[[Json], bool] | None = None
    """Tells whether the model has finished with this event."""
    find_error: Callable[[Json], object] | None = None
    """Returns an error that an event reports otherwise than by an `error` field or type."""


def has_finish_reason(choices: object) -> bool:
    """Tell whether any in a list of alternative replies says why it ended."""
    return isinstance(choices, list) and any(
        isinstance(each, dict) and (each.get("finish_reason") or each.get("finishReason")) for each in choices
    )
