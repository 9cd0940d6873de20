"""A run as it happens, on stderr: a live panel in a terminal, and plain lines anywhere else."""

import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from bats_clients.agents.deps import Event
from bats_clients.agents.state import Task
from bats_clients.reports.terminal import printable
from bats_policies.budget import Budget
from bats_policies.describing import describe_amount
from bats_policies.limits import TOKENS, USD
from bats_policies.money import brief_usd
from bats_policies.shortening import without_the_middle
from bats_server.errors import clip

Notify = Callable[[Event], None]

_PLAN_LINES, _VERDICT_LINES, _NOTICES = 14, 5, 3
_STYLES = {
    "[x]": "green",
    "[!]": "red",
    "[~]": "yellow",
    "SUCCESS": "green",
    "PIVOT": "red",
    "CONTINUE": "yellow",
}
_LONG_WAIT_SECONDS, _HEARTBEAT_SECONDS = 3, 30
_MAX_RESPONSE_CHARS = 600


class Panel:
    """The state of a run as its events tell it, which rich can draw."""

    def __init__(self, task: Task) -> None:
        self._title = f"{task.session}: {task.question}"
        self._budgets: dict[str, Budget] = {}
        self._shown = Budget(())
        self._plan = task.plan
        self._answers: dict[str, str] = {}
        self._verdicts: list[str] = []
        self._notices: list[str] = []
        self._action = "starting"
        self._started = self.action_started = time.monotonic()

    def update(self, event: Event) -> None:
        if event.budget:
            self._shown = event.budget
            self._budgets = self._budgets | {event.session: event.budget}  # Another thread draws it.
        match event.kind:
            case "plan":
                self._plan = event.text
            case "answer":
                self._answers[event.session] = event.text
            case "verdict":
                self._verdicts.append(f"{clip(self._answers[event.session], 40)}: {event.text}")
            case "notice":
                self._notices.append(f"{_clock(self._started)} {event.text}")
            case "waiting" | "call":
                self._action = event.text if event.kind == "call" else f"waiting for {event.text}"
                self.action_started = time.monotonic()

    def activity(self) -> str:
        return f"{self._action} ({_clock(self.action_started)})"

    def clock(self) -> str:
        return _clock(self._started)

    def cost(self) -> str:
        usd, tokens = (
            sum(each.spent.get(key, 0) for each in self._budgets.values()) for key in (USD, TOKENS)
        )
        return f"{brief_usd(usd)} and {tokens:,} tokens spent or reserved"

    def __rich__(self) -> RenderableType:
        bars = Table.grid(padding=(0, 2))
        for gauge in self._shown.shown:
            reading = "{} of {} left".format(
                *(describe_amount(gauge.key, n) for n in (gauge.remaining, gauge.limit))
            )
            bar = ProgressBar(
                gauge.limit or 1, gauge.remaining, width=30, complete_style="cyan", finished_style="cyan"
            )
            bars.add_row(Text(gauge.name), bar, reading)
        steps = self._plan.partition("Steps:\n")[2].splitlines()
        lines = ["", *steps[-_PLAN_LINES:], "", *self._verdicts[-_VERDICT_LINES:]]
        status = _line(f"{self.clock()}; {self._shown.level}; {self.cost()}", "dim")
        notices = (Text(printable(notice), "yellow") for notice in self._notices[-_NOTICES:])
        activity = _line(f"> {self.activity()}", "bold")
        return Group(_line(self._title, "bold"), bars, status, *map(_line, lines), *notices, activity)


def _clock(since: float) -> str:
    minutes, seconds = divmod(int(time.monotonic() - since), 60)
    return f"{minutes}:{seconds:02}"


def _line(text: str, style: str = "") -> Text:
    line = Text(printable(text).replace("\n", " "), style, no_wrap=True, overflow="ellipsis")
    for word, colour in _STYLES.items():
        line.highlight_words([word], colour)
    return line


def watching(task: Task, *, verbose: bool) -> AbstractContextManager[Notify]:
    """Return a context that yields a listener, which shows a run's events."""
    is_a_terminal = sys.stderr.isatty() and sys.stdout.isatty()
    return (_show_in_panel if is_a_terminal else _show_in_lines)(task, verbose)


@contextmanager
def _show_in_panel(task: Task, verbose: bool) -> Iterator[Notify]:
    panel, console = Panel(task), Console(stderr=True)

    def show(event: Event) -> None:
        panel.update(event)
        if verbose and (detail := _detail(event)):
            console.print(Text(printable(detail)))

    with Live(panel, console=console, redirect_stdout=False):
        yield show


@contextmanager
def _show_in_lines(task: Task, verbose: bool) -> Iterator[Notify]:
    panel, has_begun, has_ended = Panel(task), threading.Event(), threading.Event()

    def say(line: str) -> None:
        print(printable(f"[{panel.clock()}] {line}"), file=sys.stderr, flush=True)

    def show(event: Event) -> None:
        panel.update(event)
        if not has_begun.is_set():  # A slip in the settings is reported before this, by itself.
            has_begun.set()
            print(printable(f"session: {task.session}"), file=sys.stderr, flush=True)
        if line := _progress(event, panel) or (verbose and _detail(event)):
            say(line)

    def heartbeat() -> None:
        told, told_at = None, 0.0
        while not has_ended.wait(1):
            since, now = panel.action_started, time.monotonic()
            is_due = since != told or now - told_at >= _HEARTBEAT_SECONDS
            if has_begun.is_set() and now - since >= _LONG_WAIT_SECONDS and is_due:
                say(panel.activity())
                told, told_at = since, now

    threading.Thread(target=heartbeat, daemon=True).start()
    try:
        yield show
    finally:
        has_ended.set()


def _progress(event: Event, panel: Panel) -> str:
    match event.kind:
        case "call":
            return f"{event.text} ({panel.cost()})"
        case "plan":
            return f"plan:\n{event.text}"
        case "answer" | "verdict" | "notice":
            return f"{event.kind}: {clip(event.text, 600)}"
    return ""


def _detail(event: Event) -> str:
    """Return an event's text for `--verbose`.

    Outside text is indented, so that it cannot pass for our lines.
    """
    if event.kind == "waiting":
        return f"waiting for {event.text}"
    if event.kind not in ("turn", "response"):
        return ""
    text = event.text if event.kind == "turn" else without_the_middle(event.text, _MAX_RESPONSE_CHARS)
    return f"{event.kind}:\n{textwrap.indent(text or '(empty)', '    ')}"
