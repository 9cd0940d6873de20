"""A program's own model calls: reserved by `_meta["bats/reserve"]`, reported by `_meta["bats/usage"]`."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from anyio.to_thread import run_sync
from pydantic import AliasChoices, BaseModel, BeforeValidator, ConfigDict, Field

from bats_policies.money import format_usd, parse_usd
from bats_policies.usage import Usage
from bats_server.errors import CallError
from bats_server.ledger.entries import Entry, State, storable
from bats_server.ledger.marks import PRICE_REMEDY, PROVISIONAL
from bats_server.metering.caller import read_meta
from bats_server.metering.ledger_session import LedgerSession
from bats_server.pricing.model_pricing import ModelPricing
from bats_server.pricing.price_lists import PriceSources
from bats_server.pricing.reported_usage import ReportedUsage

RESERVE_KEY, USAGE_KEY = "bats/reserve", "bats/usage"
REPORTED = "reported"
"""The provider of such entries. A program can settle these and no others."""
_UNNAMED = "unknown"


def _tokens(name: str) -> Any:
    return Field(None, ge=0, le=10**10, validation_alias=AliasChoices(name, f"{name}_tokens"))


class _ModelCall(BaseModel):
    """A model call that a program wants to reserve: the most tokens or money that it can take."""

    model_config = ConfigDict(extra="forbid")

    model: str = Field(_UNNAMED, min_length=1, max_length=200)
    role: str = Field("agent", pattern=r"^\w{1,32}$")
    input: int | None = _tokens("input")
    output: int | None = _tokens("output")
    usd: Annotated[int, BeforeValidator(parse_usd), Field(le=10**15)] | None = None


class Report(_ModelCall):
    """What a program says that a model call used. It settles `reservation`, if it names one."""

    cached: int | None = _tokens("cached")
    reservation: int | None = Field(None, ge=0, lt=2**63)
    state: Literal["done", "failed", "cancelled"] = "done"
    note: str = ""
    detail: dict[str, Any] = {}

    @property
    def usage(self) -> Usage | None:
        counts = (self.input, self.cached, self.output)
        return None if counts == (None, None, None) else Usage(*(count or 0 for count in counts))

    def to_store(self, *, keeps_text: bool) -> dict[str, Any]:
        """Return the report as JSON, in the form in which it was sent."""
        usd = None if self.usd is None else format_usd(self.usd)
        return self.model_dump() | {"usd": usd, "note": storable(self.note) if keeps_text else ""}


async def reserve_model_call(session: LedgerSession, given: object, prices: PriceSources) -> Entry:
    """Reserve the worst case of a program's own model call, and return the entry, admitted or refused."""
    call = read_meta(RESERVE_KEY, given, _ModelCall.model_validate)
    bounds, worst = (call.input or 0, call.output or 0), call.usd
    pricing, now = _pricing_of(call.model, prices), session.ledger.clock()
    if worst is None:
        await pricing.look_up(now)
        worst = await run_sync(pricing.worst_case, *bounds, now)
    entry = Entry(call.role, provider=REPORTED, model=call.model, cost=0 if worst == 0 else None)
    if worst is None:
        entry = replace(entry, detail={PRICE_REMEDY: pricing.remedy(now)})
    [logged] = await session.reserve([replace(entry, held_usd=worst or 0, held_tokens=sum(bounds))])
    return logged


def _pricing_of(model: str, prices: PriceSources) -> ModelPricing:
    """Return a model's pricing. A call that names no model gets no feed and no provisional price."""
    return ModelPricing(model, PriceSources(prices.given) if model == _UNNAMED else prices)


def read_reports(given: object) -> list[Report]:
    items = given if isinstance(given, list) else [given]
    return [read_meta(USAGE_KEY, item, Report.model_validate) for item in items]


async def record_usage(session: LedgerSession, given: object, prices: PriceSources) -> None:
    """Record a program's usage reports, and settle the reservations that they name.

    Tokens that are already spent are recorded even past a cap, which then refuses what follows.
    """
    for report in read_reports(given):
        if report.reservation is None:
            if report.usd is None:
                await _pricing_of(report.model, prices).look_up(session.ledger.clock())
            entry = Entry(report.role, provider=REPORTED, model=report.model, cost=None)
            await session.reserve(
                [await run_sync(as_reported, entry, report, prices, session.ledger.clock())]
            )
            continue
        reserved = await run_sync(session.ledger.entry, session.stored, report.reservation)
        if reserved is None or reserved.provider != REPORTED:
            raise CallError(f'_meta["{USAGE_KEY}"]: this session made no reservation {report.reservation}')
        await session.settle([await run_sync(as_reported, reserved, report, prices, session.ledger.clock())])


def as_reported(entry: Entry, report: Report, prices: PriceSources, at: int) -> Entry:
    """Return the entry as the report settles it.

    With neither tokens nor a cost, the worst case stays held.
    """
    cost = report.usd
    detail = report.detail if len(str(report.detail)) <= 2000 else {}
    if usage := report.usage:
        if cost is None:
            pricing = _pricing_of(entry.model, prices)
            cost, source = quote = pricing.quote(usage, at)
            detail = detail | pricing.record(quote, ReportedUsage()) if source == PROVISIONAL else detail
        entry = entry.used(usage, cost)
    elif cost is not None:
        entry = replace(entry, cost=cost, held_usd=0)
    return replace(entry, state=State(report.state), note=report.note, detail=detail)
