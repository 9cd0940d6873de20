"""A run as it happens, on stderr: a live panel in a terminal, and plain lines anywhere else."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from bats_clients.agents.answer import Answer
from bats_clients.agents.state import Inquiry
from bats_clients.agents.workshop import Event
from bats_clients.reports.terminal import describe_dollars, printable
from bats_policies.block import label
from bats_policies.budget import Budget
from bats_policies.limits import TOKENS, USD, format_amount
from bats_policies.money import brief_usd
from bats_server.errors import clip

_PLAN_LINES, _VERDICT_LINES = 14, 5
_STYLES = {
    "[x]": "green",
    "[!]": "red",
    "[~]": "yellow",
    "SUCCESS": "green",
    "PIVOT": "red",
    "CONTINUE": "yellow",
}
_DOING = {
    "thinking": "thinking",
    "answer": "weighing the answer: {}",
    "call": "{}",
    "judging": "choosing an answer",
}


class Panel:
    def __init__(self, inquiry: Inquiry) -> None:
        self._title = f"{inquiry.session}: {inquiry.question}"
        self._budgets: dict[str, Budget] = {}
        self._shown = Budget(())
        self._plan = inquiry.plan
        self._answers: dict[str, str] = {}
        self._verdicts: list[str] = []
        self._action = "starting"

    def update(self, event: Event) -> None:
        if event.budget:
            self._shown = event.budget
            self._budgets = self._budgets | {event.session: event.budget}  # Another thread draws it.
        elif event.kind == "plan":
            self._plan = event.text
        elif event.kind == "verdict":
            self._verdicts.append(f"{clip(self._answers[event.session], 40)}: {event.text}")
        else:
            self._action = _DOING[event.kind].format(event.text)
            self._answers |= {event.session: event.text} if event.kind == "answer" else {}

    def cost(self) -> str:
        usd, tokens = (
            sum(each.spent.get(key, 0) for each in self._budgets.values()) for key in (USD, TOKENS)
        )
        return f"{brief_usd(usd)} and {tokens:,} tokens spent or reserved"

    def __rich__(self) -> RenderableType:
        bars = Table.grid(padding=(0, 2))
        for gauge in self._shown.shown:
            reading = (
                f"{format_amount(gauge.key, gauge.remaining)} of {format_amount(gauge.key, gauge.limit)} left"
            )
            bar = ProgressBar(
                gauge.limit or 1, gauge.remaining, width=30, complete_style="cyan", finished_style="cyan"
            )
            bars.add_row(Text(label(gauge)), bar, reading)
        steps = self._plan.partition("Steps:\n")[2].splitlines()
        lines = ["", *steps[-_PLAN_LINES:], "", *self._verdicts[-_VERDICT_LINES:]]
        status = _line(f"{self._shown.level}; {self.cost()}", "dim")
        return Group(
            _line(self._title, "bold"), bars, status, *map(_line, lines), _line(f"> {self._action}", "bold")
        )


def _line(text: str, style: str = "") -> Text:
    line = Text(printable(text).replace("\n", " "), style, no_wrap=True, overflow="ellipsis")
    for word, colour in _STYLES.items():
        line.highlight_words([word], colour)
    return line


@contextmanager
def watching(inquiry: Inquiry) -> Iterator[Callable[[Event], None]]:
    panel = Panel(inquiry)
    if sys.stderr.isatty() and sys.stdout.isatty():
        with Live(panel, console=Console(stderr=True), redirect_stdout=False):
            yield panel.update
        return
    started = False

    def print_line(event: Event) -> None:
        nonlocal started
        panel.update(event)
        lines = [] if started else [f"session: {inquiry.session}"]
        if event.kind == "call":
            lines.append(f"{event.text} ({panel.cost()})")
        elif event.text:
            lines.append(
                f"plan:\n{event.text}" if event.kind == "plan" else f"{event.kind}: {clip(event.text, 300)}"
            )
        started = True
        for line in lines:
            print(printable(line), file=sys.stderr, flush=True)

    yield print_line


def print_answer(answer: Answer) -> None:
    calls = ", ".join(f"{count} {tool}" for tool, count in answer.calls.items())
    tokens = ", ".join(f"{count:,} {kind}" for kind, count in answer.tokens.items())
    bill = f"{describe_dollars(answer.usd['total'], answer.unpriced)} ({calls}; tokens: {tokens})"
    lines = [
        f"Answer: {answer.answer}",
        f"Verified: {'yes' if answer.verified else 'no'}",
        f"Stopped: {answer.stop_reason}",
        "Sources:" if answer.sources else "Sources: none",
        *(f"  {url}" for url in answer.sources),
        f"Bill: {'unknown; see `bats-mcp costs`' if answer.usd['total'] is None else bill}",
        f"Session: {answer.session}",
    ]
    print(printable("\n".join(lines)))
