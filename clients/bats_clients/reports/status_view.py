"""An account's standing, drawn for a terminal."""

import math
from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from bats_clients.reports.standing import SessionView, Standing
from bats_clients.reports.terminal import PERIOD_NAMES, describe_gauge, printable
from bats_policies.budget import Gauge
from bats_policies.limits import USD, suggested_top_up
from bats_policies.money import brief_usd
from bats_server.face.errors import clip
from bats_server.face.ledger import sessions_command

_BAR_WIDTH = 20
_SESSIONS_SHOWN = 8


def draw(standing: Standing) -> RenderableType:
    return Group(_caps(standing), *map(_line, standing.notes), *_sessions(standing.sessions))


def _caps(standing: Standing) -> Table:
    grid = Table.grid(padding=(0, 2))
    for period, name in PERIOD_NAMES.items():
        caps = [cap for cap in standing.caps.gauges if cap.period == period]
        if not any(cap.key == USD for cap in caps):
            grid.add_row(name, "no cap", f"{brief_usd(standing.spent[period])} used")
        for cap in caps:
            grid.add_row(
                _line(name if cap.key == USD else f"{name}, {cap.key}"),
                _bar(cap),
                describe_gauge(cap, standing.caps),
            )
    return grid


def _sessions(views: list[SessionView]) -> Iterator[RenderableType]:
    if not views:
        yield _line("\nNo session is open.")
    for view in views[:_SESSIONS_SHOWN]:
        host, task = view.introduction.host, clip(view.introduction.task, 70)
        yield _line(f"\n{view.session.name}{f' ({host})' if host else ''}  {task}".rstrip(), "bold")
        grid = Table.grid(padding=(0, 2))
        for gauge in view.budget.gauges if view.is_open else ():
            grid.add_row(_line(gauge.key), _bar(gauge), describe_gauge(gauge, view.budget))
        yield Padding(Group(grid, *map(_line, _what_to_do(view))), (0, 0, 0, 2), expand=False)
    if len(views) > _SESSIONS_SHOWN:
        yield _line(f"\n`bats-mcp sessions list` shows the {len(views) - _SESSIONS_SHOWN} older ones too.")


def _what_to_do(view: SessionView) -> Iterator[str]:
    name, account = view.session.name, view.session.account
    if view.held_calls:
        calls = "1 call" if view.held_calls == 1 else f"{view.held_calls} calls"
        yield f"{brief_usd(view.held_usd)} is held for {calls}, under way or broken off."
        yield f"To free what has broken off: {sessions_command(account, 'release', name)}"
    spent = [gauge.key for gauge in view.budget.gauges if gauge.limit and not gauge.remaining]
    if spent and view.is_open:
        yield f"To add more: {sessions_command(account, 'add', name, suggested_top_up(spent[0]))}"


def _bar(gauge: Gauge) -> Text:
    """In characters, so that it reads the same without colour. Any use at all shows."""
    filled = min(math.ceil(_BAR_WIDTH * gauge.used / gauge.limit), _BAR_WIDTH) if gauge.limit else _BAR_WIDTH
    colour = "red" if gauge.share_left < 0.1 else "yellow" if gauge.share_left < 0.3 else "green"
    return Text("█" * filled, colour) + Text("░" * (_BAR_WIDTH - filled), "dim")


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text), style)
