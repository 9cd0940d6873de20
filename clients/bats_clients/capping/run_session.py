"""A session while a gateway of ours works for it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from bats_clients.capping.project import project_of
from bats_clients.capping.routing import original_variables
from bats_clients.persistence.live_runs import LiveRuns
from bats_policies.budget import Budget
from bats_server.errors import LedgerError
from bats_server.ledger import admin, runs
from bats_server.ledger.ledger import Ledger
from bats_server.ledger.sessions import Caller, Session
from bats_server.metering.upkeep import bring_the_ledger_up_to_date
from bats_server.settings import Settings
from bats_server.settings.parent_run import ParentRun


class RunSession(NamedTuple):
    """A run's session, with its budget and the time at the start of the run."""

    session: Session
    budget: Budget
    started_at: int


@contextmanager
def running(
    settings: Settings, ledger: Ledger, host: str, task: str, *, keep_if_unused: bool
) -> Iterator[RunSession]:
    """Open the session that the settings name, record the run in it, and mark it as live."""
    bring_the_ledger_up_to_date(settings, ledger)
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


def parent_run_of(settings: Settings) -> ParentRun:
    """Return what lets our own servers inside the run join its session."""
    account = settings.local_account
    return ParentRun(
        settings.session,
        settings.ledger_location,
        account.budget,
        account.daily,
        account.monthly,
        account.daily_is_default,
        original_variables(),
    )
