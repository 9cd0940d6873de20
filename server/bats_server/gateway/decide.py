"""The decision on one request: admit it, count its tokens, make it wait, or refuse it. It does no I/O."""

from dataclasses import dataclass, replace
from functools import cached_property

from bats_policies.budget import Amounts, Budget, Gauge, Level
from bats_policies.describing import describe_amount
from bats_policies.landing import TurnEstimate, answer_holdback, top_up, turns_left
from bats_policies.limits import CALLS, TOKENS, USD, suggested_top_up
from bats_server.gateway import budget_notes, holdbacks
from bats_server.gateway.history import History, Prompt
from bats_server.gateway.holdbacks import Holdbacks
from bats_server.gateway.planning import MIN_CONCURRENT_OUTPUT_GRANT, Planner
from bats_server.gateway.request import Findings, ModelRequest
from bats_server.gateway.reservations import Grant, Reservations, Searches
from bats_server.gateway.state import ModelEndpoint, SessionStats
from bats_server.ledger.entries import Entry
from bats_server.ledger.holdbacks import Holdback
from bats_server.ledger.in_flight import BudgetSnapshot
from bats_server.ledger.notes import Note
from bats_server.ledger.suggestions import SuggestedTopUp
from bats_server.models.bounds import InputBound
from bats_server.settings import Settings

UNCAPPED_OUTPUT_TOKENS = 16_384
"""The allowance, in tokens, for a reply that cannot be capped."""
_MOST_BYTES_OF_USUAL_TEXT = 6
"""Ordinary text has no more bytes than this in a token."""
_MIN_THINKING_TOKENS = 1024
_THINKING_SHARE = 8
"""A lowered budget is this many times under the cap, so that it fits the later and lower caps too."""


@dataclass(frozen=True)
class Admit:
    """The request may be sent, with this grant, reservation and note."""

    grant: Grant
    reservations: Reservations
    budget: Budget
    """The budget without the requests in flight."""
    leave_free: Amounts
    """What other conversations hold back, and the reservation may not reach into."""
    prompt: Prompt
    is_warm: bool
    thinking_budget: int
    """0 switches thinking off, if the request had a budget for it."""
    estimate: TurnEstimate
    note: Note | None = None
    holdback: Holdback | None = None
    """What to hold back for this conversation's own answer."""
    is_warned: bool = False
    """Whether the last warning stands."""
    top_up: SuggestedTopUp = SuggestedTopUp()
    """What a person could add to go on. It is worked out only for a turn that may need it."""

    @property
    def turns_left(self) -> int | None:
        return turns_left(self.budget, self.estimate)

    @cached_property
    def entries(self) -> list[Entry]:
        """Return the request's worst case, as ledger entries."""
        return self.reservations.entries(self.grant)


@dataclass(frozen=True)
class Refuse:
    """The request does not fit under `blocker`, even with nothing else in flight."""

    blocker: Gauge
    shortfall: str = ""
    top_up: SuggestedTopUp = SuggestedTopUp()


class Wait:
    """The request fits, but not beside those that are in flight."""


class CountTokens:
    """The provider should count the input first, since an exact count might allow the request more."""


Decision = Admit | Refuse | Wait | CountTokens


@dataclass(frozen=True)
class Situation:
    """All that a decision rests on."""

    request: ModelRequest
    findings: Findings
    endpoint: ModelEndpoint
    stats: SessionStats
    snapshot: BudgetSnapshot
    settings: Settings
    now: int

    @cached_property
    def history(self) -> History:
        return self.stats.history_of(self.request.conversation_id)

    @cached_property
    def prompt(self) -> Prompt:
        return self.request.prompt(self.now, self.endpoint.cache_lifetime)

    @cached_property
    def bound(self) -> InputBound:
        return self.stats.inputs[self.request.wire.model].of(self.request.parts)

    @cached_property
    def funds(self) -> str:
        return budget_notes.funds_of(self.snapshot.session, self.snapshot.without_in_flight)

    @cached_property
    def reservations(self) -> Reservations:
        request, endpoint = self.request, self.endpoint
        budget, prompts = self.snapshot.without_in_flight, self.settings.prompts
        return Reservations(
            request,
            endpoint,
            Searches.of(request, endpoint, self.settings.prices, self.now),
            tuple(request.wire.other_models()),
            endpoint.estimator.input_bound(self.bound),
            budget_notes.longest_note(request, budget, prompts, is_last=False),
            budget_notes.longest_note(request, budget, prompts, is_last=True),
            endpoint.estimator.input_margin,
            self._max_output,
            self.now,
        )

    @cached_property
    def estimate(self) -> TurnEstimate:
        """Estimate this turn and the next ones. An exact count gets no margin; only a bound needs one."""
        counted, reservations = self.findings.counted, self.reservations
        rates = self.endpoint.estimator.rates(reservations.bounds(Grant(0)).input, self.now)
        bound = InputBound(counted, 0) if counted else self.bound
        estimate = self.history.estimate(self.prompt, bound, rates, reservations.max_output)
        return replace(estimate, last_note=reservations.last_note_bytes).in_proportion_to(
            self.snapshot.without_in_flight
        )

    @property
    def can_count(self) -> bool:
        request = self.request
        may_ask = self.endpoint.can_count and not self.findings.has_asked_for_a_count
        is_loose = self.stats.inputs[request.wire.model].is_loose
        return may_ask and request.wire.count() is not None and is_loose(request.parts)

    @property
    def _max_output(self) -> int:
        wire, endpoint, too_high = self.request.wire, self.endpoint, self.findings.cap_too_high
        if not self.request.takes_a_cap:
            return UNCAPPED_OUTPUT_TOKENS if wire.writes else 0
        added = too_high.lower_cap if too_high else min(endpoint.usual_cap, endpoint.max_output_tokens)
        return wire.asked_max_tokens or added


def decide(situation: Situation) -> Decision:
    request, snapshot = situation.request, situation.snapshot
    if request.size.is_a_guess and situation.can_count:
        return CountTokens()
    planner, held_back, granted = _plan(situation)
    if _needs_exact_token_count(planner, granted) and situation.can_count:
        return CountTokens()
    if isinstance(granted, Gauge):
        shortfall = _shortfall(situation, granted, held_back)
        return Refuse(
            held_back.as_used(granted, snapshot.without_in_flight),
            shortfall,
            _top_up(situation, held_back, granted),
        )
    time_is_up = snapshot.without_in_flight.blocker({})
    if time_is_up and not _may_answer_late(situation, granted):
        return Refuse(time_is_up, top_up=_top_up(situation, held_back, time_is_up))
    budget, free = (
        held_back.taken_from(snapshot.without_in_flight),
        held_back.taken_from(snapshot.with_in_flight),
    )
    if not (share := planner.share(granted, budget, free)):
        return CountTokens() if situation.can_count else Wait()
    return _admit(situation, planner, held_back, share)


def _plan(situation: Situation) -> tuple[Planner, Holdbacks, Grant | Gauge]:
    """Return the grant that fits beside other conversations' answers, or else beside the fewest of them."""
    request, snapshot = situation.request, situation.snapshot
    held_back = holdbacks.to_respect(request, snapshot)
    planner, granted = _grant(situation, held_back.taken_from(snapshot.without_in_flight))
    if isinstance(granted, Grant) or (fewest := holdbacks.never_to_take(request, snapshot)) == held_back:
        return planner, held_back, granted
    budget = fewest.taken_from(snapshot.without_in_flight)
    if not holdbacks.own_holdback(request, snapshot):
        planner, granted = _grant(situation, budget)
    elif isinstance(granted := planner.last_turn(budget), Grant):
        # It takes from the others' answers, so it gets no more than it needs.
        granted = replace(granted, output=min(granted.output, planner.estimate.answer_output))
    return planner, fewest, granted


def _grant(situation: Situation, budget: Budget) -> tuple[Planner, Grant | Gauge]:
    """Return the planner, and what it grants under this budget or the limit that allows nothing."""
    request, endpoint = situation.request, situation.endpoint
    asked, lowered = request.thinking_budget, situation.history.thinking_budget
    thinking = min(asked, lowered or asked)
    is_warned = budget_notes.has_been_warned(request, situation.funds)
    planner = Planner(
        situation.reservations, situation.estimate, thinking, is_warned, situation.findings.must_finish
    )
    granted = planner.grant(budget)
    if isinstance(granted, Grant) and 0 < granted.output <= thinking and planner.estimate.cached:
        # The budget for thinking will have to change, and that voids the cache.
        planner = replace(planner, estimate=replace(planner.estimate, cached=0))
        granted = planner.grant(budget)
    tier_field, markup = endpoint.quirks.default_tier
    may_be_dearer = not endpoint.has_shown_its_tier and request.wire.body.get(tier_field) in (None, "auto")
    if isinstance(granted, Grant) and tier_field and may_be_dearer and not request.hints.is_subscription:
        cautious = replace(planner, reservations=replace(planner.reservations, markup=markup))
        smaller = cautious.grant(budget)
        if isinstance(smaller, Grant) and replace(smaller, output=granted.output) == granted:
            return cautious, smaller
    return planner, granted


def _needs_exact_token_count(planner: Planner, granted: Grant | Gauge) -> bool:
    """Tell whether a tighter bound on the input would make a difference that is worth a request."""
    reservations = planner.reservations
    if isinstance(granted, Grant):
        return granted.is_last or granted.output < min(reservations.max_output, MIN_CONCURRENT_OUTPUT_GRANT)
    fewest_tokens = reservations.input_bound // _MOST_BYTES_OF_USUAL_TEXT
    at_best = reservations.endpoint.estimator.worst_case(fewest_tokens, planner.least_output)
    could_fit = at_best.get(granted.key, 0) <= granted.remaining or bool(reservations.request.size.allowances)
    return granted.key in (USD, TOKENS) and could_fit


def _may_answer_late(situation: Situation, grant: Grant) -> bool:
    """Tell whether this is the one turn that work under way gets, to answer after the time has run out."""
    request = situation.request
    return (
        grant.is_last
        and request.is_under_way
        and request.conversation.name not in situation.findings.late_answers
    )


def _admit(situation: Situation, planner: Planner, held_back: Holdbacks, grant: Grant) -> Admit:
    request, snapshot, estimate = situation.request, situation.snapshot, planner.estimate
    is_cap_lowered = request.takes_a_cap and grant.output < planner.reservations.max_output
    context = budget_notes.NoteContext(
        planner.reservations.without_hosted_allowance(held_back.taken_from(snapshot.without_in_flight)),
        estimate,
        situation.funds,
        grant.is_last,
        grant.output if is_cap_lowered else None,
        situation.history.dropped_calls,
        _tells_every_turn(situation),
        budget_notes.new_mark(snapshot.session),
    )
    is_at_work = request.is_agent_step and not grant.is_last
    answer = answer_holdback(estimate)
    note = budget_notes.budget_note(request, context, situation.settings.prompts)
    is_warned = is_at_work and (note or request.last_note or Note()).stage == Level.CRITICAL
    may_need_more = grant.is_last or is_cap_lowered or is_warned
    return Admit(
        grant,
        planner.reservations,
        snapshot.without_in_flight,
        held_back.amounts_in(snapshot.with_in_flight),
        situation.prompt,
        situation.history.is_warm(situation.prompt),
        _thinking_under(grant.output, planner.thinking_budget),
        estimate,
        note,
        holdbacks.holdback_for(request, snapshot, answer, situation.now) if is_at_work else None,
        is_warned,
        _top_up(situation, held_back)
        if may_need_more and not request.is_subagent_or_auxiliary
        else SuggestedTopUp(),
    )


def _tells_every_turn(situation: Situation) -> bool:
    has_a_limit_on_calls = situation.snapshot.without_in_flight.remaining(CALLS) is not None
    return situation.settings.notes == "every" or (not situation.settings.notes and has_a_limit_on_calls)


def _thinking_under(cap: int, budget: int) -> int:
    """Return a thinking budget that is below the output cap, or 0 if none fits."""
    if budget < cap:
        return budget
    if cap <= _MIN_THINKING_TOKENS:
        return 0
    return max(1 << ((cap // _THINKING_SHARE).bit_length() - 1), _MIN_THINKING_TOKENS)


def _shortfall(situation: Situation, blocker: Gauge, held_back: Holdbacks) -> str:
    """Return the sentences of a refusal that say what the request's input alone would take."""
    if blocker.key not in (USD, TOKENS):
        return ""
    reservations, budget = situation.reservations, situation.snapshot.without_in_flight
    needed = reservations.entries(Grant(0, is_last=situation.request.is_agent_step))[0].demand.get(
        blocker.key, 0
    )
    is_held_back = held_back.amounts_in(budget)[blocker.key]
    besides = " Some more is kept for other conversations' answers." if is_held_back else ""
    sentence = f"This request's input alone may take {describe_amount(blocker.key, needed)}.{besides}"
    return f"{sentence} {situation.endpoint.estimator.margin_advice}".rstrip()


def _top_up(situation: Situation, held_back: Holdbacks, blocker: Gauge | None = None) -> SuggestedTopUp:
    """Return the additions that let the conversation go on for several turns."""
    request, reservations = situation.request, situation.reservations
    is_countable = situation.endpoint.can_count and request.wire.count() is not None
    first_bound = (
        reservations.input_bound if is_countable else max(situation.prompt.size, reservations.input_bound)
    )
    budget = held_back.taken_from(situation.snapshot.without_in_flight)
    needed = ({blocker: 0} if blocker else {}) | top_up(budget, situation.estimate, first_bound)
    if any(gauge.period not in ("", "daily") for gauge in needed):
        return SuggestedTopUp()

    def for_period(period: str) -> str:
        amounts = {gauge.key: amount for gauge, amount in needed.items() if gauge.period == period}
        return ",".join(suggested_top_up(key, amount) for key, amount in amounts.items())

    return SuggestedTopUp(for_period(""), for_period("daily"))
