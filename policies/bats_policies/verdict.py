"""The verifier's verdict on one proposed answer."""

import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

from bats_policies.loose_json import as_text, lower_keys, objects_in


class Decision(StrEnum):
    SUCCESS = "SUCCESS"
    CONTINUE = "CONTINUE"
    PIVOT = "PIVOT"


_SATISFIED, _CONTRADICTED, _UNVERIFIABLE = "satisfied", "contradicted", "unverifiable"
_RATING_KEYS = ("status", "rating", "result", "verdict")
_LONGEST_FIELD = 4000
_EXAMPLE = '[{"constraint": "...", "status": "satisfied", "reason": "..."}]'
_RATED_LINE = re.compile(
    r"(?P<constraint>.*?)\W*\b"
    r"(?P<status>(?:not )?(?:satisfied|contradicted|unverifiable))\b\W*(?P<reason>.*)",
    re.I,
)


@dataclass(frozen=True)
class Check:
    constraint: str
    status: str
    reason: str = ""


@dataclass(frozen=True)
class Verdict:
    decision: Decision
    justification: str = ""
    trajectory_summary: str = ""
    details: str = ""
    verification: tuple[Check, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"verification": [asdict(check) for check in self.verification]}

    def render(self) -> str:
        checks = (f"- {c.constraint}: {c.status}. {c.reason}".strip() for c in self.verification)
        lines = (f"Decision: {self.decision}. {self.justification}".strip(), *checks, self.details)
        return "\n".join(filter(None, lines))


UNSUPPORTED = "unsupported: it is in none of the text that was retrieved"


def unreadable(reason: str) -> Verdict:
    return Verdict(Decision.CONTINUE, f"There is no verdict, so the answer is not confirmed: {reason}.")


def parse_verdict(reply: str) -> Verdict:
    """Raises `ValueError` unless the reply holds a whole object with one clear decision."""
    found = [each for each in objects_in(reply.rpartition("</think>")[2]) if "decision" in each]
    if not found:
        raise ValueError('it holds no complete JSON object with a "decision"')
    if len({_decision(each) for each in found}) > 1:
        raise ValueError("it holds objects with different decisions")
    verdict = verdict_from_json(found[-1])
    if verdict.decision is Decision.SUCCESS and not verdict.verification:
        raise ValueError(f'a SUCCESS needs "verification", with each constraint rated, like {_EXAMPLE}')
    return verdict


def verdict_from_json(fields: dict[str, Any]) -> Verdict:
    decision, checks = _decision(fields), tuple(_checks(fields.get("verification")))[:30]
    justification, summary, details = (
        as_text(fields.get(name))[:_LONGEST_FIELD]
        for name in ("justification", "trajectory_summary", "details")
    )
    if decision is Decision.SUCCESS and (unmet := {check.status for check in checks} - {_SATISFIED}):
        decision = Decision.PIVOT if _CONTRADICTED in unmet else Decision.CONTINUE
        justification = f"Not every constraint is rated satisfied. {justification}".strip()
    return Verdict(decision, justification, summary, details, checks)


def _decision(fields: dict[str, Any]) -> Decision:
    written = as_text(fields["decision"]).strip("*. ").upper()
    if written not in Decision.__members__:
        raise ValueError(f"its decision {written[:40]!r} is not SUCCESS, CONTINUE or PIVOT")
    return Decision(written)


def _fields_of(check: object) -> dict[str, Any]:
    if isinstance(check, str) and (rated := _RATED_LINE.match(check[:600])):
        return rated.groupdict()
    return lower_keys(check) if isinstance(check, dict) else {}


def _checks(given: object) -> Iterator[Check]:
    if isinstance(given, str):
        given = given.splitlines()
    if isinstance(given, dict):
        given = [
            {"constraint": name, **(value if isinstance(value, dict) else {"status": value})}
            for name, value in given.items()
        ]
    for item in given if isinstance(given, list) else ():
        fields = _fields_of(item)
        if rating := next((as_text(fields[key]).lower() for key in _RATING_KEYS if key in fields), ""):
            status = next((s for s in (_SATISFIED, _CONTRADICTED) if rating.startswith(s)), _UNVERIFIABLE)
            reason = fields.get("reason") or fields.get("reasoning")
            yield Check(as_text(fields.get("constraint"))[:300], status, as_text(reason)[:300])
