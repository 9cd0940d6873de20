"""How a request to a model's provider ended. The gateway and our own client both read it here."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

from bats_server.net.statuses import TIMED_OUT_UPSTREAM
from bats_server.pricing.reported_usage import ReportedUsage

_UNSUPPORTED = re.compile(
    r"unsupported|not support|unknown|unrecogni[sz]ed|unexpected|not permitted|extra_forbidden", re.I
)
_TOO_LONG = re.compile(
    r"context[ _](length|size|window|limit)|(prompt|input|request|message)s? (is |was )?too (long|large)"
    r"|maximum (number of tokens|prompt length|model length)|too many (input )?tokens|token limit"
    r"|reduce the length|max_new_tokens. must be",
    re.I,
)
_STATED_WINDOW = re.compile(
    r"(?:context (?:length|size|window)|prompt length|tokens allowed|n_ctx|\blimit)"
    r"(?: is| of| only|[ :('\"])*(\d{4,9})|> (\d{4,9})|(\d{4,9}) maximum",
    re.I,
)
_STATED_PROMPT = re.compile(r"(\d{1,9}) (?:in the messages|of text input|.?inputs?.? tokens)")
_STATED_REQUEST = re.compile(r"Requested:? (\d{1,9})")
_NAMES_THE_CAP = re.compile(r"max_?(output_?|completion_?|new_?)?tokens|in the (completion|output)", re.I)
_LOWEST_CAP, _LOWEST_CAP_FOR_A_PASSING_RATE_LIMIT = 1024, 8192
_TOO_LARGE, _RATE_LIMITED = 413, 429
# By Anthropic's `error.type` and OpenAI's `error.code`.
_STATUSES = {
    "overloaded_error": 529,
    "server_is_overloaded": 503,
    "timeout_error": 504,
    "rate_limit_error": 429,
    "rate_limit_exceeded": 429,
    "insufficient_quota": 429,
    "invalid_request_error": 400,
    "invalid_prompt": 400,
    "context_length_exceeded": 400,
}


@dataclass(frozen=True)
class Sent:
    """What we put into a request ourselves, and so can change if the provider objects."""

    optional_fields: Mapping[str, str] = field(default_factory=dict)
    """The fields that can be left out, each with a pattern for the names that an error may call it by."""
    added_cap: int = 0
    """The output cap, if the request came with none."""


@dataclass(frozen=True)
class Served:
    """The provider gave a whole reply."""

    reported: ReportedUsage


@dataclass(frozen=True)
class Interrupted:
    """The reply broke off before it gave its final usage."""

    reported: ReportedUsage
    """What it had reported by then."""
    output_bound: int
    """The most output that can have been billed."""
    unreported_input: int = 0
    """The most input that can have been billed beyond what was reported."""


@dataclass(frozen=True)
class MaybeBilled:
    """No reply came, and the provider may have done all the work."""

    reason: str


@dataclass(frozen=True)
class NotBilled:
    """The provider did not serve the request, and charges nothing for it."""

    reason: str


@dataclass(frozen=True)
class FieldRejected(NotBilled):
    """The provider does not take the optional field `name`."""

    name: str


@dataclass(frozen=True)
class PromptTooLong(NotBilled):
    """The input does not fit into the model's context window."""

    window: int | None
    """The window in tokens, if the server named it."""


class CapLimit(Enum):
    """What an output cap was too high for."""

    MODEL = auto()
    RATE_LIMIT = auto()
    PROMPT = auto()
    """It does not fit into the context beside this one prompt."""


@dataclass(frozen=True)
class CapTooHigh(NotBilled):
    """The output cap that we added is too high, and `lower_cap` is the one to try next."""

    lower_cap: int
    limit: CapLimit


RequestOutcome = Served | Interrupted | MaybeBilled | NotBilled


def classify(status: int, body: str, sent: Sent) -> NotBilled | MaybeBilled:
    """Say what an error means. The reason has only the status, since an error can quote the prompt."""
    reason = f"the provider answered HTTP {status}"
    if status in TIMED_OUT_UPSTREAM:
        return MaybeBilled(reason)
    is_too_long = _is_too_long(status, body)
    if status in (400, 422) and not is_too_long and _UNSUPPORTED.search(body):
        for name, pattern in sent.optional_fields.items():
            if re.search(pattern, body):
                return FieldRejected(reason, name)
    if sent.added_cap and (lower := _lower_cap(status, body, sent.added_cap)):
        return CapTooHigh(reason, *lower)
    return PromptTooLong(reason, _stated(_STATED_WINDOW, body)) if is_too_long else NotBilled(reason)


def status_of(error: object) -> int:
    """Return the HTTP status that an error inside a successful response stands for."""
    fields = error if isinstance(error, Mapping) else {}
    code = fields.get("code")
    if isinstance(code, int) and 400 <= code < 600:
        return code
    return _STATUSES.get(str(code)) or _STATUSES.get(str(fields.get("type")), 502)


def _is_too_long(status: int, body: str) -> bool:
    passes_a_minutes_quota = status == _RATE_LIMITED and "request too large" in body.lower()
    names_the_length = status in (400, 422, 500) and _TOO_LONG.search(body)
    return bool(status == _TOO_LARGE or passes_a_minutes_quota or names_the_length)


def _lower_cap(status: int, body: str, cap: int) -> tuple[int, CapLimit] | None:
    """Return the cap to try next, if the error is about the cap and a lower one may help."""
    lowest = _LOWEST_CAP
    if status == _RATE_LIMITED and cap <= (_stated(_STATED_REQUEST, body) or 0) < 2 * cap:
        lower, limit = cap // 2, CapLimit.RATE_LIMIT
        if not _is_too_long(status, body):
            lowest = _LOWEST_CAP_FOR_A_PASSING_RATE_LIMIT
    elif status not in (400, 422) or not _NAMES_THE_CAP.search(body):
        return None
    elif _is_too_long(status, body):
        window, prompt = _stated(_STATED_WINDOW, body), _stated(_STATED_PROMPT, body)
        lower, limit = window - prompt if window and prompt else cap // 2, CapLimit.PROMPT
    else:
        named = (int(number) for number in re.findall(r"\b\d{4,7}\b", body))
        fitting = (number for number in named if number < cap and number % 512 == 0)
        lower, limit = max(fitting, default=cap // 2), CapLimit.MODEL
    return (lower, limit) if lowest <= lower < cap else None


def _stated(pattern: re.Pattern[str], body: str) -> int | None:
    found = pattern.search(body)
    return int(found[found.lastindex or 0]) if found else None
