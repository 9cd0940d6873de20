"""Reads the usage, id and errors of a reply from its events, by the `Vocabulary` of every wire format."""

from bats_policies.loose_json import Json, object_in
from bats_server.gateway.vendors import all_wires
from bats_server.gateway.wires.json_access import kind_of
from bats_server.pricing.reported_usage import BILLING_FIELDS, ReportedUsage, merge_billing_fields, read_usage

_VOCABULARIES = [wire.vocabulary for wire in all_wires()]
_REPLY_FIELDS = [*dict.fromkeys(name for each in _VOCABULARIES for name in each.reply_fields)]
_PART_FIELDS = [*_REPLY_FIELDS, *(name for each in _VOCABULARIES for name in each.update_fields)]
_LAST_EVENT_TESTS = [*dict.fromkeys(each.is_last_event for each in _VOCABULARIES if each.is_last_event)]
_ERROR_FINDERS = [*dict.fromkeys(each.find_error for each in _VOCABULARIES if each.find_error)]


class StreamUsage:
    """Collects the usage from a stream's events, which it takes in order."""

    def __init__(self) -> None:
        self._reply: Json = {}
        self.has_ended = False

    def add(self, event: Json) -> None:
        for part in (*map(event.get, _PART_FIELDS), event):
            if isinstance(part, dict) and not BILLING_FIELDS.isdisjoint(part):
                merge_billing_fields(self._reply, part)
        self.has_ended = self.has_ended or any(is_last(event) for is_last in _LAST_EVENT_TESTS)

    @property
    def so_far(self) -> ReportedUsage:
        """Return the running totals. Until the stream has ended, more output may be billed than these say."""
        return read_usage(self._reply)

    @property
    def reported(self) -> ReportedUsage:
        return self.so_far if self.has_ended else ReportedUsage()


def reply_id_in(event: Json) -> str:
    replies = (object_in(event, name) for name in _REPLY_FIELDS)
    return str(next(filter(None, replies), event).get("id") or "")


def error_in(event: Json) -> object:
    """Return the error that a provider reports inside a successful response, or None."""
    if error := event.get("error"):
        return error
    for find_error in _ERROR_FINDERS:
        if error := find_error(event):
            return error
    return event if kind_of(event) == "error" else None
