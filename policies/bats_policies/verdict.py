"""The verifier's verdict on one proposed answer."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from typing import Any

from bats_policies.loose_json import as_text, lower_keys, objects_in


class Decision(StrEnum):
    """What follows a verification: accept the answer, keep going on this path, or try another."""

    SUCCESS = "SUCCESS"
    CONTINUE = "CONTINUE"
    PIVOT = "PIVOT"


SATISFIED, CONTRADICTED, UNVERIFIABLE = "satisfied", "contradicted", "unverifiable"
UNSUPPORTED = "unsupported: no checked quotation backs it, and its own words were not retrieved"

_RATING_KEYS = ("status", "rating", "result", "verdict")
_MAX_FIELD_CHARS, _MAX_QUOTE_CHARS, _MAX_URL_CHARS = 4000, 2000, 2000
_EXAMPLE = '[{"constraint": "...", "status": "satisfied", "quote": "...", "url": "..."}]'
# Only a word that stands where a rating would, as in "The year: satisfied (p. 2)", is taken for one.
_RATED_LINE = re.compile(
    r"\W*(?P<constraint>.*?)\W*?[:=→–—-][\s*]*(?P<status>(?:not )?satisfied|contradicted|unverifiable)"
    r"\**(?:$|\s*[.,;:(–—-]\s*(?P<reason>.*))",
    re.I,
)


@dataclass(frozen=True)
class Check:
    """The rating of one of the question's constraints, with the words that it rests on."""

    constraint: str
    status: str
    reason: str = ""
    quote: str = ""
    url: str = ""


@dataclass(frozen=True)
class Citation:
    """A quotation from a verdict, after it was looked for in what the session retrieved."""

    constraint: str
    quote: str
    url: str
    """Where it was found, or else where it was said to be."""
    found: bool | None
    """None when it was not found, but may be in retrieved text that could not be kept."""


@dataclass(frozen=True)
class Verdict:
    """The verifier's decision on an answer, with its reasons and its rating of each constraint."""

    decision: Decision
    justification: str = ""
    trajectory_summary: str = ""
    details: str = ""
    verification: tuple[Check, ...] = ()

    @property
    def has_quotations(self) -> bool:
        return any(check.quote for check in self.verification)

    @property
    def refutes(self) -> bool:
        """Tell whether the answer was found wrong. A PIVOT may also mean that a fact was sought in vain."""
        statuses = {check.status for check in self.verification}
        return CONTRADICTED in statuses or (self.decision is Decision.PIVOT and UNVERIFIABLE not in statuses)

    @property
    def reason(self) -> str:
        """Return the justification, with the reason for each rating that is not satisfied."""
        unmet = (check.reason for check in self.verification if check.status != SATISFIED)
        return " ".join(dict.fromkeys(filter(None, (self.justification, *unmet))))

    def lowered(self, decision: Decision, reason: str) -> "Verdict":
        """Return a copy with a weaker decision, and with `reason` before its justification."""
        return replace(self, decision=decision, justification=f"{reason} {self.justification}".strip())

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"verification": [asdict(check) for check in self.verification]}

    def render(self, *, with_details: bool = True) -> str:
        lines = [f"Decision: {self.decision}. {self.justification}".strip()]
        for check in self.verification:
            lines.append(f"- {check.constraint}: {check.status}. {check.reason}".strip())
            lines.append(check.quote and f'  "{check.quote}" {check.url}'.rstrip())
        return "\n".join(filter(None, (*lines, self.details if with_details else "")))


def unreadable(reason: str) -> Verdict:
    """Return the CONTINUE that stands in for a verdict that could not be had."""
    return Verdict(Decision.CONTINUE, f"There is no verdict, so the answer is not confirmed: {reason}.")


def parse_verdict(reply: str) -> Verdict:
    """Read a model's verdict. Raises `ValueError` unless the reply has one clear decision.

    A bare list of quotations is a SUCCESS that rests on them.
    """
    reply = reply.rpartition("</think>")[2]
    found = [each for each in objects_in(reply) if "decision" in each] or _bare_quotations(reply)
    if not found:
        raise ValueError('it holds no complete JSON object with a "decision"')
    if len({_parse_decision(each) for each in found}) > 1:
        raise ValueError("it holds objects with different decisions")
    fields = found[-1]
    if prose := _prose_lines(fields.get("verification")):
        return _parse_prose_verdict(fields, prose)
    verdict = verdict_from_json(fields)
    if verdict.decision is Decision.SUCCESS and not verdict.verification:
        raise ValueError(f'a SUCCESS needs "verification", with each constraint rated, like {_EXAMPLE}')
    return verdict


def verdict_from_json(fields: dict[str, Any]) -> Verdict:
    """Build a verdict from its fields. A SUCCESS is lowered unless each of its ratings is satisfied."""
    decision, checks = _parse_decision(fields), tuple(_parse_checks(fields.get("verification")))[:30]
    justification, summary, details = (
        as_text(fields.get(name))[:_MAX_FIELD_CHARS]
        for name in ("justification", "trajectory_summary", "details")
    )
    verdict = Verdict(decision, justification, summary, details, checks)
    if decision is Decision.SUCCESS and (unmet := {check.status for check in checks} - {SATISFIED}):
        lower = Decision.PIVOT if CONTRADICTED in unmet else Decision.CONTINUE
        return verdict.lowered(lower, "Not every constraint is rated satisfied.")
    return verdict


def _bare_quotations(reply: str) -> list[dict[str, Any]]:
    """Return the fields of a SUCCESS if the reply is only JSON quotations, or else an empty list."""
    with suppress(ValueError, RecursionError):
        given = json.loads(reply, strict=False)
        items = given.get("verification", [given]) if isinstance(given, dict) else given
        if any(check.quote for check in _parse_checks(items)):
            return [{"decision": Decision.SUCCESS, "verification": items}]
    return []


def _prose_lines(verification: object) -> list[str]:
    """Return the lines of a `verification` that is written as text, as in the paper."""
    lines = verification.splitlines() if isinstance(verification, str) else verification
    if isinstance(lines, list) and all(isinstance(line, str) for line in lines):
        return [line.strip() for line in lines if line.strip()]
    return []


def _parse_prose_verdict(fields: dict[str, Any], lines: list[str]) -> Verdict:
    """Build a verdict whose ratings are written as text.

    The decision is kept as it is given. If a line plainly disagrees with it, `ValueError` is raised, so that
    the model is asked again.
    """
    rated = {line: found.groupdict() for line in lines if (found := _RATED_LINE.match(line[:600]))}
    remarks = " ".join([as_text(fields.get("justification")), *(line for line in lines if line not in rated)])
    verdict = verdict_from_json(fields | {"verification": list(rated.values()), "justification": remarks})
    is_a_list_of_ratings = isinstance(fields["verification"], list) and rated.keys() == set(lines)
    if verdict.decision is not _parse_decision(fields) and not is_a_list_of_ratings:
        raise ValueError(f'its decision and its ratings seem to differ; write "verification" like {_EXAMPLE}')
    return verdict


def _parse_decision(fields: dict[str, Any]) -> Decision:
    written = as_text(fields["decision"]).strip("*. ").upper()
    if written not in Decision.__members__:
        raise ValueError(f"its decision {written[:40]!r} is not SUCCESS, CONTINUE or PIVOT")
    return Decision(written)


def _parse_checks(given: object) -> Iterator[Check]:
    """Yield the ratings in a `verification`, which is a list of objects or a mapping by constraint."""
    if isinstance(given, dict):
        given = [
            {"constraint": name, **(value if isinstance(value, dict) else {"status": value})}
            for name, value in given.items()
        ]
    for item in given if isinstance(given, list) else ():
        fields = lower_keys(item) if isinstance(item, dict) else {}
        quote = _parse_quote(fields.get("quote"))
        ratings = (as_text(fields[key]).lower() for key in _RATING_KEYS if key in fields)
        if rating := next(ratings, SATISFIED if quote else ""):
            yield Check(
                as_text(fields.get("constraint"))[:300],
                next((each for each in (SATISFIED, CONTRADICTED) if rating.startswith(each)), UNVERIFIABLE),
                as_text(fields.get("reason") or fields.get("reasoning"))[:300],
                quote,
                as_text(fields.get("url"))[:_MAX_URL_CHARS],
            )


def _parse_quote(given: object) -> str:
    """Return a quotation as one line, or nothing for what models write when they have none."""
    pieces = given if isinstance(given, list) else [given]
    quote = " ".join(" … ".join(map(as_text, pieces)).split())
    if len(quote) > _MAX_QUOTE_CHARS:
        quote = quote[:_MAX_QUOTE_CHARS].rsplit(" ", 1)[0]
    return "" if quote.strip("().…-").lower() in ("", "none", "null", "n/a") else quote
