"""An account, and the names that accounts and sessions may have."""

from dataclasses import dataclass, field

from bats_policies.limits import Limits

LOCAL_ACCOUNT = "local"
_MAX_NAME_CHARS = 200


@dataclass(frozen=True)
class Account:
    """Who pays, and the limits that they are held to."""

    name: str = LOCAL_ACCOUNT
    budget: Limits = field(default_factory=dict)
    daily: Limits = field(default_factory=dict)
    monthly: Limits = field(default_factory=dict)
    pinned_session: str = ""
    daily_is_default: bool = False
    """Whether nobody chose the daily cap. Such a cap does not stop a model whose price is unknown."""
    group: Limits = field(default_factory=dict)
    """The cap shared by the sessions whose names have the same part before a `/`. A request sets it."""


def parse_name(value: object) -> str:
    name = value.strip() if isinstance(value, str) else ""
    if not (0 < len(name) <= _MAX_NAME_CHARS and name.isprintable()):
        raise ValueError(
            f"{str(value)[:40]!r} is not a name; use 1 to {_MAX_NAME_CHARS} printable characters"
        )
    return name
