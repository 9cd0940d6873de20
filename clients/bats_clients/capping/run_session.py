"""A session while a gateway of ours works for it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from bats_clients.capping.project import project_of
from bats_clients.capping.routing import original_variables
from bats_clients.persistence.live_runs import LiveRuns
from bats_policies.budget import Budget
from bats_server.face.errors import LedgerError
from bats_server.face.ledger import Caller, Ledger, Session, admin, runs, settle_what_waits
from bats_server.face.settings import Invitation, Settings


class RunSession(NamedTuple):
    session: Session
    budget: Budget
    started_at: int


@contextmanager
def running(
    settings: Settings, ledger: Ledger, host: str, task: str, *, keep_if_unused: bool
) -> Iterator[RunSession]:
    """Open the session that the settings name, record the run in it, and mark it as live."""
    settle_what_waits(settings, ledger)
    asked_at = ledger.clock()
    session, budget = ledger.resolve(Caller(settings.local_account, client=host, task=task))
    started_at = runs.begin(ledger, session, project_of(Path.cwd()))
    try:
        with LiveRuns(settings.home).marking(session):
            yield RunSession(session, admin.with_holds(ledger, budget, session.account, session), started_at)
    finally:
        if not keep_if_unused and session.started_at >= asked_at:
            with suppress(LedgerError):
                runs.discard_if_unused(ledger, session)


def invitation_to(settings: Settings) -> Invitation:
    account = settings.local_account
    return Invitation(
        settings.session,
        settings.ledger_location,
        account.budget,
        account.daily,
        account.monthly,
        account.daily_is_default,
        original_variables(),
    )
