"""What a person or an agent is told about one request: questions, refusals, landings and warnings."""

from collections.abc import Callable
from dataclasses import dataclass

from bats_policies.block import render_refusal
from bats_policies.describing import describe_remainder
from bats_server.gateway.decide import Admit, Refuse
from bats_server.gateway.lost_cache import lost_cache_warning
from bats_server.gateway.refusals import RefusalError
from bats_server.gateway.request import ModelRequest
from bats_server.gateway.screen_text import ScreenText
from bats_server.gateway.screens import Ending, Mode, Screen, Stop
from bats_server.gateway.state import SessionStats
from bats_server.gateway.steering import question_about
from bats_server.ledger.turns import Role
from bats_server.metering.ledger_session import LedgerSession


@dataclass(frozen=True)
class Display:
    """Updates the screen that a host's plugin or hook reads, and prints what cannot wait for that."""

    session: LedgerSession
    stats: SessionStats
    tell_of_a_lost_cache: Callable[[str], None] | None
    """None if the agent has kept its own address, so that we cannot be the cause."""
    tell_of_a_landing: Callable[[str], None] | None
    """None if the person will hear of it in another way."""

    def must_finish(self, request: ModelRequest) -> bool:
        """Tell whether the person has chosen that this turn is the last."""
        return self._screen_of(request).mode is Mode.FINISH

    def show_decision(self, request: ModelRequest, decision: Admit | Refuse) -> None:
        """Put a decision on the screen. Raises `RefusalError` if the person has to be asked first."""
        screen = self._screen_of(request)
        screen.question = question_about(decision, screen.mode)
        screen.stop = None
        if screen.question:
            screen.mode = Mode.DO_NOT_ASK  # Should the plugin be gone, the next try is served.
            raise RefusalError(f"{screen.question.text} Send the prompt again to go on.")
        if isinstance(decision, Admit):
            screen.next_turn = decision.estimate.a_turn_later()
        else:
            screen.stop = Stop(Ending.REFUSED, decision.top_up)

    def show_landing(self, request: ModelRequest, admit: Admit) -> None:
        screen = self._screen_of(request)
        screen.stop = Stop(Ending.LANDED if admit.grant.is_last else Ending.WARNED, admit.top_up)
        if self.tell_of_a_landing and request.is_seen_by_the_person and not screen.is_watched:
            self.tell_of_a_landing(ScreenText(self.session.stored, self.session.budget, screen).notice())

    def warn_of_a_lost_cache(self, request: ModelRequest, admit: Admit) -> None:
        """Warn, once for each endpoint, if the conversation keeps missing the provider's cache."""
        endpoint = admit.reservations.endpoint
        warning = lost_cache_warning(admit, self.stats.history_of(request.conversation_id))
        if warning and self.tell_of_a_lost_cache and not endpoint.has_warned_of_its_cache:
            endpoint.has_warned_of_its_cache = True
            self.tell_of_a_lost_cache(warning)

    def refusal_message(self, request: ModelRequest, refuse: Refuse) -> str:
        session, blocker = self.session, refuse.blocker
        if request.role is Role.SUBAGENT:  # Its refusal is read by the model that called it.
            opening, remedy = render_refusal(blocker), session.remedy(blocker)
        else:
            opening = f"Stopped: {describe_remainder(blocker)}."
            remedy = f"To go on, {refuse.top_up.remedy(session.stored, blocker)}."
        return " ".join(filter(None, (opening, refuse.shortfall, session.hold_advice, remedy)))

    def _screen_of(self, request: ModelRequest) -> Screen:
        """Return the screen of the request's conversation, or one that nobody sees for a side request."""
        return self.stats.screen_of(request.hints.conversation) if request.is_seen_by_the_person else Screen()
