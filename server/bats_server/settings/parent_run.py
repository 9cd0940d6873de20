"""How a server that is started under `bats-mcp run` joins that run's session."""

import json
import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from bats_policies.limits import Limits
from bats_server.errors import ConfigError
from bats_server.settings.fields import Settings

RUN_VARIABLE = "BATS_RUN"
"""Holds the path of a `ParentRun` as JSON. That is a file because a ledger's address can hold a password."""


@dataclass(frozen=True)
class ParentRun:
    """What `bats-mcp run` tells the servers that its agent starts: its session, ledger and limits."""

    session: str
    """The run's session.

    It is empty where each conversation is a session, and a server then keeps its own.
    """
    db: str
    budget: Limits
    daily: Limits
    monthly: Limits
    daily_is_default: bool
    addresses: dict[str, str]
    """What the variables that now point at the gateway held before."""

    def write(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self)), encoding="utf-8")

    def apply_to(self, own: Settings) -> Settings:
        """Return a server's settings with the run's session, ledger and limits.

        The run's limits count the agent's model too, so they replace the server's of the same name.
        """
        if not self.session:
            return own
        own_daily = own.daily if "daily" in own.origins else {}
        return replace(
            own,
            session=self.session,
            db=self.db,
            budget={**own.budget, **self.budget},
            daily={**own_daily, **self.daily},
            monthly={**own.monthly, **self.monthly},
            origins={**({} if self.daily_is_default else {"daily": RUN_VARIABLE}), **own.origins},
        )

    def bypass_the_gateway(self) -> None:
        """Point the providers' variables in this process back at their earlier addresses.

        A server meters its own model calls, and the gateway would charge them a second time.
        """
        for variable, address in self.addresses.items():
            if address:
                os.environ[variable] = address
            else:
                os.environ.pop(variable, None)


def find_parent_run() -> ParentRun | None:
    if not (path := os.environ.get(RUN_VARIABLE)):
        return None
    try:
        return ParentRun(**json.loads(Path(path).read_bytes()))
    except (OSError, ValueError, TypeError):
        raise ConfigError(f"{RUN_VARIABLE} names a run that has ended or cannot be read; unset it") from None
