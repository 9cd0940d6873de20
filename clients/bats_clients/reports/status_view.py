"""An account's standing, drawn for a terminal."""

import math
from collections.abc import Iterator
from pathlib import Path

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from bats_clients.reports.standing import SessionView, Standing
from bats_clients.reports.terminal import PERIOD_NAMES, printable
from bats_policies.budget import Gauge
from bats_policies.describing import counted, describe_gauge
from bats_policies.limits import USD, suggested_top_up
from bats_policies.money import brief_usd
from bats_server.errors import clip
from bats_server.ledger.sessions import sessions_command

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
    finished = [view for view in views if view.is_a_finished_run and not view.held_calls]
    views = [view for view in views if view not in finished]
    if not views:
        yield _line("\nNo run is live." if finished else "\nNo session is open.")
    for view in views[:_SESSIONS_SHOWN]:
        host, task = view.introduction.host, clip(view.introduction.task, 70)
        facts = ", ".join(filter(None, ("live" * view.is_live, host)))
        yield _line(
            f"\n{view.session.name}{f' ({facts})' if facts else ''}  {task}{_where(view)}".rstrip(), "bold"
        )
        grid = Table.grid(padding=(0, 2))
        for gauge in view.budget.gauges if view.is_open else ():
            grid.add_row(_line(gauge.key), _bar(gauge), describe_gauge(gauge, view.budget))
        yield Padding(Group(grid, *map(_line, _what_to_do(view))), (0, 0, 0, 2), expand=False)
    if len(views) > _SESSIONS_SHOWN:
        yield _line(f"\n`bats-mcp sessions list` shows the {len(views) - _SESSIONS_SHOWN} older ones too.")
    if finished:
        latest, runs = finished[0], counted(len(finished), "finished run")
        yield _line(
            f"\n{runs}, the latest {latest.session.name}{_where(latest)}: see `bats-mcp sessions list`."
        )


def _where(view: SessionView) -> str:
    return f" in {Path(view.run.project).name}" if view.run.project else ""


def _what_to_do(view: SessionView) -> Iterator[str]:
    name, account = view.session.name, view.session.account
    if view.held_calls:
        calls = counted(view.held_calls, "call")
        yield f"{brief_usd(view.held_usd)} is held for {calls}, under way or broken off."
        yield f"To free what has broken off: {sessions_command(account, 'release', name)}"
    spent = [gauge.key for gauge in view.budget.gauges if gauge.limit and not gauge.remaining]
    if spent and view.is_open:
        yield f"To add more: {sessions_command(account, 'add', name, suggested_top_up(spent[0]))}"


def _bar(gauge: Gauge) -> Text:
    """Draw a gauge in characters, so that it reads the same without colour. Any use at all shows."""
    filled = min(math.ceil(_BAR_WIDTH * gauge.used / gauge.limit), _BAR_WIDTH) if gauge.limit else _BAR_WIDTH
    colour = "red" if gauge.share_left < 0.1 else "yellow" if gauge.share_left < 0.3 else "green"
    return Text("█" * filled, colour) + Text("░" * (_BAR_WIDTH - filled), "dim")


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text), style)
