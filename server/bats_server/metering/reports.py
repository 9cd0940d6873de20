"""A program's own model calls: reserved by `_meta["bats/reserve"]`, reported by `_meta["bats/usage"]`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

from anyio.to_thread import run_sync
from pydantic import AliasChoices, BaseModel, BeforeValidator, ConfigDict, Field

from bats_policies.money import parse_usd
from bats_policies.usage import Usage
from bats_server.errors import CallError
from bats_server.ledger.entries import Entry, State
from bats_server.metering.caller import read_meta
from bats_server.metering.tab import Tab
from bats_server.models.pricing import Rates, Tariff

RESERVE_KEY, USAGE_KEY = "bats/reserve", "bats/usage"
REPORTED = "reported"
"""The provider of such entries. A program can settle these and no others."""


def _tokens(name: str) -> Any:
    return Field(None, ge=0, le=10**10, validation_alias=AliasChoices(name, f"{name}_tokens"))


class _ModelCall(BaseModel):
    model_config = ConfigDict(extra="forbid")

    model: str = Field("unknown", min_length=1, max_length=200)
    role: str = Field("agent", pattern=r"^\w{1,32}$")
    input: int | None = _tokens("input")
    output: int | None = _tokens("output")
    usd: Annotated[int, BeforeValidator(parse_usd), Field(le=10**15)] | None = None


class _Report(_ModelCall):
    cached: int | None = _tokens("cached")
    reservation: int | None = Field(None, ge=0, lt=2**63)
    state: Literal["done", "failed", "cancelled"] = "done"
    note: str = ""
    detail: dict[str, Any] = {}

    @property
    def usage(self) -> Usage | None:
        counts = (self.input, self.cached, self.output)
        return None if counts == (None, None, None) else Usage(*(count or 0 for count in counts))


async def reserve_model_call(tab: Tab, given: object, prices: Mapping[str, Rates]) -> Entry:
    call = read_meta(RESERVE_KEY, given, _ModelCall.model_validate)
    bounds, worst = (call.input or 0, call.output or 0), call.usd
    if worst is None:
        worst = await run_sync(Tariff(call.model, prices).worst_case, *bounds, tab.ledger.clock())
    entry = Entry(call.role, provider=REPORTED, model=call.model, cost=0 if worst == 0 else None)
    [logged] = await tab.reserve([replace(entry, held_usd=worst or 0, held_tokens=sum(bounds))])
    return logged


async def record_usage(tab: Tab, given: object, prices: Mapping[str, Rates]) -> None:
    """Tokens that are already spent are recorded even past a cap, which then refuses what follows."""
    items = given if isinstance(given, list) else [given]
    for report in [read_meta(USAGE_KEY, item, _Report.model_validate) for item in items]:
        if report.reservation is None:
            entry = Entry(report.role, provider=REPORTED, model=report.model, cost=None)
            await tab.reserve([await _as_reported(entry, report, prices, tab)])
            continue
        reserved = await run_sync(tab.ledger.entry, tab.session, report.reservation)
        if reserved is None or reserved.provider != REPORTED:
            raise CallError(f'_meta["{USAGE_KEY}"]: this session made no reservation {report.reservation}')
        await tab.settle([await _as_reported(reserved, report, prices, tab)])


async def _as_reported(entry: Entry, report: _Report, prices: Mapping[str, Rates], tab: Tab) -> Entry:
    """With neither tokens nor a cost, the worst case stays held."""
    cost = report.usd
    if usage := report.usage:
        if cost is None:
            cost, _ = await run_sync(Tariff(entry.model, prices).quote, usage, tab.ledger.clock())
        entry = entry.used(usage, cost)
    elif cost is not None:
        entry = replace(entry, cost=cost, held_usd=0)
    detail = report.detail if len(str(report.detail)) <= 2000 else {}
    return replace(entry, state=State(report.state), note=report.note, detail=detail)
