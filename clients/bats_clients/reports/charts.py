"""Charts as inline SVG. Their ink is the page's own text colour, so they suit light and dark."""

import io
import itertools
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bats_clients.evaluation.statistics import pareto_frontier
from bats_clients.reports.terminal import printable
from bats_server.errors import clip

_INK = "#010203"
_COLOURS = ("#2b83d6", "#e0801f", "#1fa187", "#d6568c", "#8e6bd6", "#a08a2a")
_MARKERS = "osD^vPX"
_STYLE: dict[Any, Any] = {
    **dict.fromkeys(
        ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color", "grid.color"), _INK
    ),
    **dict.fromkeys(("axes.spines.top", "axes.spines.right", "legend.frameon", "text.parse_math"), False),
    "svg.fonttype": "none",
    "font.size": 9,
    "grid.alpha": 0.15,
    "axes.axisbelow": True,
}
_numbers = itertools.count()


class Point(NamedTuple):
    x: float
    accuracy: float
    low: float
    high: float


def bars(title: str, amounts: Sequence[tuple[str, float, str]]) -> Markup:
    """Of name, value and label, from the top down."""

    def draw(axes: Axes) -> None:
        drawn = axes.barh(
            range(len(amounts)), [value for _, value, _ in amounts], height=0.6, color=_COLOURS[0]
        )
        axes.set_yticks(range(len(amounts)), [_label(name) for name, _, _ in amounts])
        axes.bar_label(drawn, [label for _, _, label in amounts], padding=4)
        axes.set_xlim(0, 1.45 * max((value for _, value, _ in amounts), default=0) or 1)
        axes.invert_yaxis()
        axes.xaxis.set_visible(False)
        axes.spines["bottom"].set_visible(False)

    return _svg(title, 0.3 + 0.28 * len(amounts), draw)


def running_down(lines: Mapping[str, Sequence[float]]) -> Markup:
    """The share of each limit that was left after each entry."""

    def draw(axes: Axes) -> None:
        for (name, shares), colour in zip(lines.items(), itertools.cycle(_COLOURS), strict=False):
            axes.step(range(len(shares)), shares, where="post", color=colour, label=_label(name))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        _frame(axes, "entry", "left", columns=3)

    return _svg("The budget running down", 2.3, draw)


def scaling_curves(x_label: str, series: Mapping[str, Sequence[Point]]) -> Markup:
    def draw(axes: Axes) -> None:
        styles = zip(itertools.cycle(_COLOURS), itertools.cycle(_MARKERS), strict=False)
        for (name, points), (colour, marker) in zip(series.items(), styles, strict=False):
            xs, ys, lows, highs = zip(*sorted(points), strict=True)
            axes.vlines(xs, lows, highs, color=colour, alpha=0.4)
            axes.plot(xs, ys, color=colour, marker=marker, label=_label(name))
        frontier = pareto_frontier([(p.x, p.accuracy) for points in series.values() for p in points])
        axes.step(
            *zip(*frontier, strict=True), where="post", color=_INK, linestyle=":", label="Pareto frontier"
        )
        axes.set_xlim(left=0)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        _frame(axes, x_label, "accuracy", columns=2)

    return _svg(f"Accuracy against {x_label}", 3.2 + 0.1 * len(series), draw)


def _frame(axes: Axes, x_label: str, y_label: str, columns: int) -> None:
    axes.set(xlabel=x_label, ylabel=y_label, ylim=(-0.03, 1.03))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="y")
    axes.figure.legend(loc="outside lower center", ncols=columns)


def _label(name: str) -> str:
    """Matplotlib leaves a name that starts with an underscore out of a legend."""
    return re.sub("^_|[\ufffe\uffff]", "\u200b_", clip(printable(name), 28))


def _svg(title: str, inches_high: float, draw: Callable[[Axes], None]) -> Markup:
    out = io.StringIO()
    # The browser sets the text, so a glyph that Matplotlib's font lacks is no matter.
    with (
        matplotlib.rc_context(_STYLE | {"svg.hashsalt": str(next(_numbers))}),
        warnings.catch_warnings(action="ignore"),
    ):
        figure = Figure(figsize=(4.6, inches_high), layout="constrained")
        draw(figure.subplots())
        figure.savefig(
            out, format="svg", transparent=True, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    body = re.sub(r'<style.*?</style>|(?<=<g) id="\w+"', "", out.getvalue().partition("<svg")[2], flags=re.S)
    return Markup(f'<svg role="img" aria-label="{escape(title)}"{body.replace(_INK, "currentColor")}')
