"""What a person could add so that the work goes on, and the command that adds it."""

from collections.abc import Mapping
from typing import NamedTuple

from bats_policies.budget import Gauge
from bats_policies.limits import suggested_top_up
from bats_server.ledger.marks import TOP_UP, TOP_UP_TODAY
from bats_server.ledger.sessions import Session, sessions_command


class SuggestedTopUp(NamedTuple):
    """Additions such as `usd=1.50`, for the session and for today.

    Both are empty if the cap in the way takes no top-up.
    """

    session: str = ""
    today: str = ""

    @classmethod
    def usual(cls, blocker: Gauge) -> "SuggestedTopUp":
        """Return the standard addition for the limit that is in the way."""
        amount = suggested_top_up(blocker.key)
        return cls(amount * (not blocker.period), amount * (blocker.period == "daily"))

    @classmethod
    def in_detail(cls, detail: Mapping[str, object]) -> "SuggestedTopUp":
        return cls(str(detail.get(TOP_UP, "")), str(detail.get(TOP_UP_TODAY, "")))

    def as_detail(self) -> dict[str, object]:
        return {mark: amount for mark, amount in zip((TOP_UP, TOP_UP_TODAY), self, strict=True) if amount}

    def arguments(self, session: Session) -> list[list[str]]:
        """Return the arguments of each `sessions add` that it takes."""
        targets = (session.name, "--today")
        return [[target, amount] for target, amount in zip(targets, self, strict=True) if amount]

    def command(self, session: Session) -> str:
        return " && ".join(
            sessions_command(session.account, "add", *each) for each in self.arguments(session)
        )

    def remedy(self, session: Session, blocker: Gauge) -> str:
        """Say how to get past a limit, as the end of a sentence."""
        if not any(self) and any(usual := self.usual(blocker)):
            return usual.remedy(session, blocker)
        if not any(self):
            is_a_programs = blocker.period == "group"
            return (
                "raise the cap that the calling program set" if is_a_programs else "raise the --monthly cap"
            )
        lasting = " (today's cap ends at midnight UTC, and --daily sets it for good)" if self.today else ""
        return f"run `{self.command(session)}`{lasting}"
