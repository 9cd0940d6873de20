"""Charts as inline SVG. Their ink is the page's own text colour, so they suit light and dark."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from markupsafe import Markup

from bats_clients.evaluation.statistics import pareto_frontier
from bats_clients.reports.terminal import printable
from bats_policies.money import brief_usd
from bats_server.errors import clip

_INK = "currentColor"
_COLOURS = ("#2b83d6", "#e0801f", "#1fa187", "#d6568c", "#8e6bd6", "#a08a2a")
_DASHES = ("none", "6 3", "2 2")
_WIDTH, _BAR_ROW, _LEGEND_ROW = 360, 32, 16
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 344, 8, 150
Xy = tuple[float, float]


class Point(NamedTuple):
    """A configuration's accuracy, with the ends of its interval, at some cost `x`."""

    x: float
    accuracy: float
    low: float
    high: float


class _Style(NamedTuple):
    colour: str
    dashes: str = "none"
    width: float = 1.5


def bars(title: str, amounts: Sequence[tuple[str, float, str]]) -> Markup:
    """Draw a horizontal bar for each name, value and label, from the top down."""
    largest = max(value for _, value, _ in amounts) or 1
    shapes = []
    for top, (name, value, label) in zip(itertools.count(0, _BAR_ROW), amounts):
        shapes += [_text(0, top + 12, clip(name, 52)), _text(_WIDTH, top + 12, label, "end")]
        shapes.append(
            _element("rect", y=top + 17, width=_WIDTH * value / largest, height=8, rx=2, fill=_COLOURS[0])
        )
    return _svg(title, _BAR_ROW * len(amounts), shapes)


def columns(title: str, stacks: Sequence[Mapping[str, int]]) -> Markup:
    """Draw a column of costs for each turn, in layers by their names."""
    height = _Scale.up_to(max(sum(stack.values()) for stack in stacks))
    plot = _Plot(_Scale.up_to(len(stacks), least_step=1), height, lambda nanos: brief_usd(round(nanos)))
    names = dict.fromkeys(name for stack in stacks for name in stack)
    styles = {name: _Style(colour, width=7) for name, colour in zip(names, _COLOURS, strict=False)}
    shapes = []
    for turn, stack in enumerate(stacks, 1):
        below = 0
        for name, cost in stack.items():
            (left, top), (right, bottom) = plot.place(turn - 0.9, below + cost), plot.place(turn, below)
            box = {"x": left, "y": top, "width": right - left, "height": bottom - top}
            tip = _element("title", f"turn {turn}, {name}: {brief_usd(cost)}")
            shapes += [
                _element("rect", tip, fill=styles[name].colour, **{k: f"{n:.2f}" for k, n in box.items()})
            ] * bool(cost)
            below += cost
    return plot.framed(title, "turn", shapes, styles)


def running_down(lines: Mapping[str, Sequence[float]]) -> Markup:
    """Draw the share of each limit that was left after each entry."""
    plot = _Plot(_Scale.up_to(max(map(len, lines.values())) - 1, least_step=1))
    styles = dict(zip(lines, _styles(), strict=False))
    shapes = [plot.line(_as_steps(_changes(shares)), styles[name]) for name, shares in lines.items()]
    return plot.framed("The budget running down", "share left after each entry", shapes, styles)


def scaling_curves(x_label: str, series: Mapping[str, Sequence[Point]]) -> Markup:
    """Draw each agent's accuracy against its cost, with the intervals and the Pareto frontier."""
    everything = [(point.x, point.accuracy) for points in series.values() for point in points]
    plot, styles = (
        _Plot(_Scale.up_to(max(x for x, _ in everything))),
        dict(zip(series, _styles(), strict=False)),
    )
    styles["Pareto frontier"] = _Style(_INK, "1 3")
    shapes = [plot.line(_as_steps(pareto_frontier(everything)), styles["Pareto frontier"])]
    for name, points in series.items():
        colour = styles[name].colour
        shapes.append(plot.line([(point.x, point.accuracy) for point in sorted(points)], styles[name]))
        for x, accuracy, low, high in points:
            shapes.append(plot.line([(x, low), (x, high)], _Style(colour), opacity=0.4))
            across, down = plot.place(x, accuracy)
            shapes.append(_element("circle", cx=across, cy=down, r=3.5, fill=colour))
    return plot.framed(f"Accuracy against {x_label}", x_label, shapes, styles)


class _Scale(NamedTuple):
    """An axis from 0 to a round number."""

    step: float
    steps: int

    @classmethod
    def up_to(cls, largest: float, least_step: float = 0) -> "_Scale":
        rough = max((largest or 1) / 5, least_step)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
        return cls(step, max(math.ceil(largest / step), 1))

    @property
    def end(self) -> float:
        return self.step * self.steps

    @property
    def ticks(self) -> list[float]:
        return [self.step * number for number in range(self.steps + 1)]


@dataclass(frozen=True)
class _Plot:
    """Two axes. Unless it is given another, the upright one runs from 0% to 100%."""

    across: _Scale
    up: _Scale = _Scale(0.25, 4)
    label: Callable[[float], str] = "{:.0%}".format

    def place(self, x: float, y: float) -> Xy:
        """Convert a point of the data to SVG coordinates."""
        return _LEFT + (_RIGHT - _LEFT) * x / self.across.end, _BOTTOM - (_BOTTOM - _TOP) * y / self.up.end

    def line(self, points: Iterable[Xy], style: _Style, opacity: float = 1) -> Markup:
        return _polyline(itertools.starmap(self.place, points), style, opacity)

    def framed(self, title: str, x_label: str, shapes: list[Markup], legend: Mapping[str, _Style]) -> Markup:
        """Return the whole chart: the shapes, with their axes and legend."""
        frame = [_text((_LEFT + _RIGHT) / 2, _BOTTOM + 32, x_label, "middle")]
        for y in self.up.ticks:
            frame.append(self.line([(0, y), (self.across.end, y)], _Style(_INK), opacity=0.12))
            frame.append(_text(_LEFT - 6, self.place(0, y)[1] + 4, self.label(y), "end"))
        for x in self.across.ticks:
            frame.append(_text(self.place(x, 0)[0], _BOTTOM + 16, f"{x:g}", "middle"))
        top = _BOTTOM + 40
        for name, style in legend.items():
            top += _LEGEND_ROW
            frame += [
                _polyline([(_LEFT, top - 4), (_LEFT + 20, top - 4)], style),
                _text(_LEFT + 26, top, clip(name, 44)),
            ]
        return _svg(title, top + 6, frame + shapes)


def _styles() -> Iterator[_Style]:
    """Yield line styles without end.

    They differ in their dashes too, for lines that lie on each other or that a reader cannot tell apart by
    colour.
    """
    return map(_Style, itertools.cycle(_COLOURS), itertools.cycle(_DASHES))


def _changes(shares: Sequence[float]) -> list[Xy]:
    """Return the first point, the last, and each at which the share changes."""
    last = len(shares) - 1
    return [(n, share) for n, share in enumerate(shares) if n in (0, last) or share != shares[n - 1]]


def _as_steps(points: Sequence[Xy]) -> list[Xy]:
    corners = (((x, before), (x, y)) for (_, before), (x, y) in itertools.pairwise(points))
    return [*points[:1], *itertools.chain.from_iterable(corners)]


def _polyline(points: Iterable[Xy], style: _Style, opacity: float = 1) -> Markup:
    drawn = {
        "stroke": style.colour,
        "stroke-width": style.width,
        "stroke-dasharray": style.dashes,
        "opacity": opacity,
    }
    return _element("polyline", points=" ".join(f"{x:.1f},{y:.1f}" for x, y in points), fill="none", **drawn)


def _text(x: float, y: float, words: str, anchor: str = "start") -> Markup:
    return _element("text", printable(words), x=x, y=y, fill=_INK, **{"text-anchor": anchor})


def _svg(title: str, height: float, shapes: Iterable[Markup]) -> Markup:
    described = {"role": "img", "aria-label": title, "font-size": 11}
    return _element("svg", Markup().join(shapes), viewBox=f"0 0 {_WIDTH} {height}", **described)


def _element(tag: str, content: str = "", /, **attributes: object) -> Markup:
    """Return an SVG element. Everything is escaped, except content that is `Markup` already."""
    written = Markup().join(Markup(' {}="{}"').format(*each) for each in attributes.items())
    return Markup("<{0}{1}>{2}</{0}>").format(tag, written, content)
